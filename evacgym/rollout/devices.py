"""Sharing numbered episodes among the devices of this machine, and among machines."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from evacgym.core.forks import cores

Result = TypeVar("Result")
Progress = Callable[[int], None]  # told how many more episodes are done
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("episodes",))


def on_the_cpu(function: Function) -> Function:
    """For a planner whose loops take thousands of turns, after each of which a GPU would be asked whether to go on."""

    @wraps(function)
    def pinned(*arguments: Any, **options: Any) -> Any:
        try:
            cpu = jax.local_devices(backend="cpu")[0]
        except RuntimeError:  # JAX_PLATFORMS leaves it out
            cpu = None
        with jax.default_device(cpu):
            return function(*arguments, **options)

    return cast(Function, pinned)


def replicate(arrays: Any) -> Any:
    """Put a copy on every local device."""
    return jax.device_put(arrays, NamedSharding(_mesh(), PartitionSpec()))


def on_every_device(run: Callable[[Any, jax.Array], Any]) -> Callable[[Any, np.ndarray], Any]:
    """Compile `run(shared, numbers)` so that each local device takes its share of the numbers, at its own pace."""
    shared, split = PartitionSpec(), PartitionSpec("episodes")
    sharded = jax.shard_map(run, mesh=_mesh(), in_specs=(shared, split), out_specs=split, check_vma=False)
    return jax.jit(sharded, compiler_options=_wide_vectors())


@cache
def _wide_vectors() -> dict[str, int]:
    """The option for the widest instructions that the processor has, unless XLA has dropped it."""
    options = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(abs, compiler_options=options).lower(1).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def in_chunks(run: Callable[[np.ndarray], Any], episodes: int, chunk: int, progress: Progress) -> np.ndarray:
    """One row for each episode, from `run(numbers)`, which is always given `chunk` numbers.

    Under `jax.distributed` the processes take chunks in turn, and each gets the whole answer.
    """
    processes = jax.process_count()
    starts = range(jax.process_index() * chunk, episodes, processes * chunk)

    def launched() -> Iterator[Any]:
        # A process left without a chunk still runs one, since all must bring the same shape to the exchange.
        for start in starts or [0]:
            yield run(np.minimum(np.arange(start, start + chunk, dtype=np.int32), episodes - 1))

    rows, left = [], episodes
    for result in _ahead(launched()):
        rows.append(np.asarray(result))
        progress(min(processes * chunk, left))
        left = max(left - processes * chunk, 0)
    if processes > 1:
        rows += rows[:1] * (-(-episodes // (processes * chunk)) - len(rows))
        rows = list(np.swapaxes(multihost_utils.process_allgather(np.stack(rows)), 0, 1).reshape(-1, *rows[0].shape))
    return np.concatenate(rows)[:episodes]


def side_by_side(jobs: Sequence[Callable[[], Result]], most: int) -> Iterator[Result]:
    """Their results in order. On a CPU up to `most` run at once, since XLA gives a small step only one core."""
    threads = ThreadPoolExecutor(min(cores(), most))
    # What was set by a `with`, such as the precision of products, holds only in the thread that set it.
    is_alike = threads.submit(lambda: jax.config.values).result() == jax.config.values
    try:
        each = threads.map if is_alike and most > 1 and jax.default_backend() == "cpu" else map
        yield from each(lambda job: job(), jobs)
    finally:
        threads.shutdown(cancel_futures=True)


def summed_over_processes(values: np.ndarray) -> np.ndarray:
    return multihost_utils.process_allgather(values).sum(axis=0) if jax.process_count() > 1 else values


def _ahead(results: Iterator[Any]) -> Iterator[Any]:
    """Keep a few chunks in flight, so that the devices never wait for Python."""
    flying: deque[Any] = deque()
    for result in results:
        flying.append(result)
        if len(flying) > (3 if isinstance(result, jax.Array) else 0):
            yield flying.popleft()
    yield from flying
