"""Independent pieces of work, spread through joblib over local cores or a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any, TypeVar
from warnings import catch_warnings, filterwarnings

from joblib import Parallel, cpu_count, delayed, parallel_config
from threadpoolctl import ThreadpoolController

from bci_server.core.errors import OptionError
from bci_server.core.progress import Progress, part_of, silent

T = TypeVar("T")

_CONNECT_SECONDS = 5.0
_WORKER_SECONDS = 20.0  # those started along with the scheduler may still be loading
# The least work that repays starting local workers, and handing over to those that already run.
_WORTH_STARTING_SECONDS = 8.0
_WORTH_SENDING_SECONDS = 0.5


@dataclass
class _Pool:
    backend: str
    jobs: int
    started: bool = False

    def repays(self, seconds: float) -> bool:
        return self.backend == "dask" or seconds > (_WORTH_SENDING_SECONDS if self.started else _WORTH_STARTING_SECONDS)


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)


@contextmanager
def workers(jobs: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Within this, `spread` uses `jobs` local processes (one a core by default), or a Dask scheduler's workers."""
    if jobs is not None and jobs < 1:
        raise OptionError(f"The number of jobs is {jobs}. Give 1 or more, or leave it out to use every core.")
    if jobs is not None and scheduler is not None:
        raise OptionError(
            "Both a number of jobs and a scheduler are given. Give one: a scheduler uses all its workers."
        )
    with ExitStack() as stack:
        if scheduler is None:
            count = min(jobs or cpu_count(), cpu_count())
            pool = _Pool("loky", count) if count > 1 else None
        else:
            stack.enter_context(_cluster(scheduler))
            pool = _Pool("dask", -1)
        stack.callback(_pool.reset, _pool.set(pool))
        yield


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError as error:
        raise OptionError(
            "A scheduler needs Dask, which is not installed. In your clone: pip install '.[dask]'"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise OptionError(
            f"No Dask scheduler answers at '{address:.100}'. Start one with 'dask scheduler' and give the address "
            "that it prints, such as tcp://127.0.0.1:8786, or leave the scheduler out to use this machine's cores."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise OptionError(
                f"The Dask scheduler at '{address}' has no workers. Start some with 'dask worker {address}'."
            ) from error
        yield


def spread(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], progress: Progress = silent, stage: str = "part"
) -> list[T]:
    """`function(*call, progress)` for each call, in order, with the same results wherever they are worked out.

    Outside `workers`, and inside another `spread`, all runs in this process. Locally the first call is timed here, and
    the others follow it unless they repay the hand-over. A call that runs elsewhere gets a progress that nobody sees.
    """
    pool = _pool.get()
    if len(calls) == 1:
        return [function(*calls[0], progress)]
    results: list[T] = []
    seconds_each = 0.0
    while (done := len(results)) < len(calls):
        left = len(calls) - done
        if pool and left > 1 and pool.repays(seconds_each * left):
            with catch_warnings(), closing(_elsewhere(pool, function, calls[done:])) as arriving:
                filterwarnings("ignore", ".*adjusting the input task iterator")  # joblib's remark on a cancelled run
                filterwarnings("ignore", "Sending large graph")  # Dask's, on recordings that must travel anyway
                for result in arriving:
                    results.append(result)
                    progress(len(results) / len(calls), f"{stage} {len(results)} of {len(calls)}")
            break
        progress(done / len(calls), f"{stage} {done + 1} of {len(calls)}")
        began = perf_counter()
        results.append(_alone(function, *calls[done], part_of(progress, done / len(calls), (done + 1) / len(calls))))
        seconds_each = perf_counter() - began
    return results


def _elsewhere(pool: _Pool, function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Generator[T, None, None]:
    pool.started = True
    with parallel_config(backend=pool.backend):
        parallel = Parallel(pool.jobs, return_as="generator", batch_size=1)
    yield from parallel(delayed(_alone)(function, *call, silent) for call in calls)


def _alone(function: Callable[..., T], *arguments: Any) -> T:
    """With one BLAS thread, as the order of a sum, and so its last digits, depends on their number."""
    token = _pool.set(None)
    try:
        with _thread_pools().limit(limits=1):
            return function(*arguments)
    finally:
        _pool.reset(token)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)

    return ThreadpoolController()
