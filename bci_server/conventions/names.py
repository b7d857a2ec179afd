"""What a channel's name and declared type give away. Amplifiers and files call nearly everything EEG."""

import re

from bci_server.core.channels import ChannelType, channel_key

# Words that may stand anywhere in a name, and then those that must open it.
_NO_ELECTRODE = re.compile(
    r"accel|gyro|magneto|quaternion|battery|impedance|quality|validation|interpolat|indicator|digital|analog|aux$|"
    r"^(?:exg?\d+$|aux|acc|gyr|mag|imu|quat|gsr|eda|erg\d|resp|plet|temp|ppg|spo2|pulse|photo|batt|charge|valid|flag|"
    r"rssi|motion|orient|button|other|sync|saw$|"
    r"[xyz](?:[ _-]?(?:dir|axis))?$|(?:roll|pitch|yaw)$|(?:raw_)?[ce]q(?:$|[ _.]))"
)
_TYPES_BY_NAME: tuple[tuple[ChannelType, re.Pattern[str]], ...] = (
    ("eog", re.compile(r"^[hvlr]?eog|eog$")),
    ("emg", re.compile(r"^emg|emg$")),
    ("ecg", re.compile(r"^e[ck]g")),
    ("aux", _NO_ELECTRODE),
)
_TYPES_AS_DECLARED: dict[str, ChannelType] = {
    **dict.fromkeys(("", "eeg", "exg", "signal", "data", "unknown"), "eeg"),
    **dict.fromkeys(("eog", "heog", "veog"), "eog"),
    **dict.fromkeys(("ecg", "ekg"), "ecg"),
    "emg": "emg",
}
_TRIGGER = re.compile(
    r"status|(?:device|hardware|ste)?[ _]?(?:trg|trig(?:ger)?|stim?(?:ulus)?|marker|event)s?"
    r"[ _-]?(?:\d+|stream|channel|in|line|code|value|hardware)?"
)
_COUNTER = re.compile(
    r"(?:[\w ]*[ _-])?counter|(?:sample|packet|package|frame|marker|event|trigger|mk)[ _-]?"
    r"(?:counter|count|cnt|index|idx|number|num|no)|(?:sample|packet|package|frame)[ _-]?id|count|index|"
    r"seq(?:uence)?(?:[ _-]?(?:number|num|no))?|time|(?:\w+[ _])?time[ _]?stamps?(?:[ _]\w+)?"
)
_ELECTRODE = re.compile(r"(?:fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i)(?:z|\d{1,2})")


def type_by_name(name: str) -> ChannelType:
    key = channel_key(name)
    return next((kind for kind, pattern in _TYPES_BY_NAME if pattern.search(key)), "eeg")


def channel_type(name: str, declared: str = "") -> ChannelType:
    """By the type that a stream or a file declares, where that says more than the name."""
    by_name, stated = type_by_name(name), _TYPES_AS_DECLARED.get(declared.strip().lower(), "aux")
    return by_name if stated in ("eeg", "aux") and by_name != "eeg" else stated


def is_trigger(name_or_type: str) -> bool:
    return _TRIGGER.fullmatch(name_or_type.strip().lower()) is not None


def is_counter(name: str) -> bool:
    """Whether the channel counts samples, markers or time, and so says nothing of its own."""
    return _COUNTER.fullmatch(name.strip().lower()) is not None


def is_electrode(name: str) -> bool:
    """Whether this is a place of the 10-10 system."""
    return _ELECTRODE.fullmatch(channel_key(name)) is not None
