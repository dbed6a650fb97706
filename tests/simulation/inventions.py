"""Put a fault into a story's history after the fact, to learn whether the model would have noticed it."""

import copy
import itertools
from dataclasses import replace

from tests.simulation import model


def swap(history, dice):
    """Two documents of one pair, which came one right after the other."""
    arrived = sorted((each for each in history.documents.values() if each.arrivals), key=lambda d: d.arrivals[0].at)
    lines = [[each for each in arrived if (each.sender, each.recipient) == pair] for pair in _pairs(arrived)]
    if neighbours := [(a, b) for line in lines for a, b in itertools.pairwise(line) if _were_accepted_in_order(a, b)]:
        first, second = dice.choice(neighbours)
        second.arrivals[0] = replace(second.arrivals[0], at=first.arrivals[0].at - 0.5)
    return bool(neighbours)


def _pairs(documents):
    return sorted({(each.sender, each.recipient) for each in documents})


def _were_accepted_in_order(first, second):
    """Otherwise a swap would be no fault."""
    rejected = {each.doc_id for each in first.rejections}
    return any(each.at < second.uploads[0].at for each in first.uploads if each.doc_id not in rejected)


def duplicate(history, dice):
    if arrived := [each for each in history.documents.values() if each.arrivals]:
        arrivals = dice.choice(arrived).arrivals
        arrivals.append(
            replace(
                arrivals[-1], at=dice.uniform(arrivals[-1].at, history.moment()), word="", forgotten_at=float("inf")
            )
        )
    return bool(arrived)


def rejection(history, dice):
    """A hub that passed a document on rejects it instead."""
    passed = [(d, each) for d in history.documents.values() for each in d.judgements if each.word == "delivered"]
    if passed:
        document, judgement = dice.choice(passed)
        cause = dice.choice(model.CAUSES).format(**vars(document))
        document.judgements.append(replace(judgement, word="rejected", cause=cause))
    return bool(passed)


def tried(history, dice, times=3):
    """Yields each invention's name, and whether the model noticed it."""
    for invent in (swap, duplicate, rejection) * times:
        if invent(changed := _copy(history), dice):
            try:
                model.judge(changed)
                yield invent.__name__, False
            except model.Broken:
                yield invent.__name__, True


def _copy(history):
    changed = copy.copy(history)
    changed.documents = {
        name: replace(each, arrivals=list(each.arrivals), judgements=list(each.judgements))
        for name, each in history.documents.items()
    }
    return changed
