"""A sequence such as (Day, Reading) may repeat with no element around each round. Find the rounds."""

from collections.abc import Iterator

from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.received import Element


def of(node: Node, element: Element) -> Iterator[tuple[Node, list[list[Element]]]]:
    """Each such sequence of this node's that the element has, with its rounds."""
    for run in (each for each in node.parts if not each.tag and each.is_list):
        order, last = list(run.elements), len(run.elements)
        rounds: list[list[Element]] = []
        for child in (each for each in element if each.tag in run.elements):
            place = order.index(child.tag)
            if place < last or (place == last and not run.elements[child.tag].is_list):
                rounds.append([])
            rounds[-1].append(child)
            last = place
        if rounds:
            yield run, rounds
