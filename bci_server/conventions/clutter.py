"""The files that operating systems leave in a recording's folder."""

import re

_CLUTTER = re.compile(
    r"(?:^|[/\\])(?:__MACOSX[/\\].*|\.?DS_Store|\._[^/\\]*|\.git\w*|\.bidsignore|Thumbs\.db|desktop\.ini|Info\.plist|PkgInfo)$",
    re.IGNORECASE,
)


def is_clutter(path: str) -> bool:
    return _CLUTTER.search(path) is not None
