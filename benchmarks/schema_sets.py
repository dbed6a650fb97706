"""`python -m benchmarks.schema_sets FOLDER`: what loading a set costs, against compiling its XSDs with bare lxml."""

import gc
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click
from lxml import etree

from ebthub.documents.schema_set import SchemaSet

_RUNS = 5


def _processor_time(work: Callable[[], object]) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        # Freeing a schema is a part of its cost, whenever Python gets round to it.
        gc.collect()
        return time.process_time() - began

    return min(once() for _ in range(_RUNS))


def _load(folder: Path, count: int) -> None:
    schemas = SchemaSet(folder)
    for part in schemas.documents[:count]:
        schemas.grammars(part)


def _compile(paths: Sequence[Path]) -> None:
    for path in paths:
        etree.XMLSchema(file=str(path))


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """The set's XSDs must be ones that lxml can compile as they lie."""
    schemas = SchemaSet(folder)
    gc.freeze()
    for count in sorted({1, len(schemas.documents)}):
        paths = [path for part in schemas.documents[:count] for path in schemas.entries(part)]
        ours, bare = _processor_time(partial(_load, folder, count)), _processor_time(partial(_compile, paths))
        click.echo(f"{count} of its roots: {ours * 1000:.0f} ms, which is {ours / bare:.1f} times bare lxml")


if __name__ == "__main__":
    main()
