"""The nodes, elements and sets of a deck, with each instance in its place.

Each instance, and the top level, numbers its own. Here they get indices that run through the deck.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy

from pann_fem._files import MIB
from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh.abaqus.cards import (
    GENERATING,
    MAX_BYTES,
    KeywordCard,
    key,
    read_cards,
    real,
    squeezed,
)
from pann_fem.fem.mesh.abaqus.elements import ElementType, read_elements

# Of all members that the cards of sets name, and of the regions times the cells.
MAX_MEMBERS = 10**9
# A rotation matrix and a shift.
Motion = tuple[np.ndarray, np.ndarray]
AT_REST: Motion = np.eye(3), np.zeros(3)
_SETS = {"NODE": "NSET", "ELEMENT": "ELSET"}
_WHAT = {"NSET": "node", "ELSET": "element"}


@dataclass(frozen=True)
class ElementBlock:
    """The elements of one card: their indices, and those of their nodes."""

    type: ElementType
    elements: np.ndarray
    nodes: np.ndarray


@dataclass(eq=False)
class Members:
    """A set, to which many cards may add."""

    name: str
    _parts: list[np.ndarray] = field(default_factory=list)

    def add(self, indices: np.ndarray) -> None:
        self._parts.append(indices)

    @property
    def indices(self) -> np.ndarray:
        if len(self._parts) > 1:
            self._parts = [np.unique(np.concatenate(self._parts))]
        return self._parts[0]


@dataclass(eq=False)
class Scope:
    """An instance, or the top level of the deck, whose name is empty.

    Attributes:
        numbers: Under "NSET" and "ELSET": those of its nodes and elements, rising, and the indices.
        sets: By those keywords and a name's key.
    """

    name: str = ""
    part: str = ""
    cards: list[KeywordCard] = field(default_factory=list)
    motion: Motion = AT_REST
    numbers: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    sets: dict[tuple[str, str], Members] = field(default_factory=dict)

    def each(self, *keywords: str) -> Iterator[KeywordCard]:
        return (card for card in self.cards if card.keyword in keywords)

    def indices(self, keyword: str, wanted: np.ndarray, card: KeywordCard) -> np.ndarray:
        numbers, indices = self.numbers[keyword]
        at = np.searchsorted(numbers, wanted)
        found = at < len(numbers)
        found[found] = numbers[at[found]] == wanted[found]
        if not found.all():
            owner = f"the instance {self.name}" if self.name else "the deck"
            raise card.error(
                f"it names the {_WHAT[keyword]} {wanted[~found][0]}, which {owner} lacks: "
                "add it, or take it out."
            )
        return np.asarray(indices[at])

    def extend(self, keyword: str, name: str | None, members: np.ndarray) -> None:
        if name:
            self.sets.setdefault((keyword, key(name)), Members(name)).add(np.unique(members))


class Assembly:
    """The nodes, elements and sets of a deck, with its instances put in place.

    Attributes:
        scopes: The instances, and last the top level.
        left_out: In words, the parts without an instance, and members that do not exist.
        nodes, elements: For each, the index of its scope and its number, (n, 2).
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.blocks = list[ElementBlock]()
        self.scopes, unused = _scopes(path, read_cards(path))
        self.left_out = [f"the part {name}" for name in unused]
        self._instances = {key(scope.name): scope for scope in self.scopes[:-1]}
        x, nodes, elements = [], [], []
        self._counts = {"NSET": 0, "ELSET": 0}
        self._spent = 0
        self._defined: dict[tuple[Scope, int], np.ndarray] = {}  # by the identity of each card
        for index, scope in enumerate(self.scopes):
            numbers, positions = self._add_nodes(scope)
            x.append(positions)
            nodes.append(np.column_stack([np.full(len(numbers), index), numbers]))
            numbers = self._add_elements(scope)
            elements.append(np.column_stack([np.full(len(numbers), index), numbers]))
        self.x, self.nodes, self.elements = map(np.concatenate, (x, nodes, elements))
        for scope in self.scopes:
            self._add_sets(scope)

    def spend(self, members: int) -> None:
        """A few lines may stand for any number of them."""
        self._spent += members
        if self._spent > MAX_MEMBERS:
            raise InputError(
                f"{self.path} has too many sets for the size of its mesh: leave out those that you "
                "do not need."
            )

    def _add_sets(self, scope: Scope) -> None:
        """In the deck's order. As in CalculiX, a card may also name a set that comes later."""
        waiting = []
        for card in scope.each("NODE", "ELEMENT", "NSET", "ELSET"):
            try:
                self._add_set(scope, card)
            except InputError:
                waiting.append(card)
        for card in sorted(waiting, key=lambda card: card.keyword):  # elements first
            self._add_set(scope, card)

    def _add_set(self, scope: Scope, card: KeywordCard) -> None:
        with card.located():
            if card.keyword in _SETS:
                keyword = _SETS[card.keyword]
                scope.extend(keyword, card.options.get(keyword), self._defined[scope, id(card)])
            else:
                scope.extend(card.keyword, card.options[card.keyword], self._members(scope, card))

    def resolve(self, scope: Scope, keyword: str, word: str, card: KeywordCard) -> np.ndarray:
        """The members that a number or a set's name stands for, perhaps by way of an instance."""
        if (keyword, key(word)) not in scope.sets:
            scope, word = self.qualified(scope, word)
        if word.isdecimal():
            return scope.indices(keyword, np.array([int(word)]), card)
        if (keyword, key(word)) not in scope.sets:
            known = [one.name for (kind, _), one in scope.sets.items() if kind == keyword]
            where = f"{card.path}, *{card.line:.80}"
            raise unknown(f"{_WHAT[keyword]} set", word, known[:30], where=where)
        members = scope.sets[keyword, key(word)].indices
        self.spend(len(members))
        return members

    def qualified(self, scope: Scope, word: str) -> tuple[Scope, str]:
        """From INSTANCE.NAME or ASSEMBLY.INSTANCE.NAME, that instance and NAME."""
        owner, _, name = word.rpartition(".")
        instance = self._instances.get(key(owner)) or self._instances.get(key(owner).split(".")[-1])
        return (instance or scope, name) if instance or key(owner) == "ASSEMBLY" else (scope, word)

    def _add_nodes(self, scope: Scope) -> tuple[np.ndarray, np.ndarray]:
        system, parts = AT_REST, []
        for card in scope.each("NODE", "SYSTEM"):
            with card.located():
                if card.keyword == "SYSTEM":
                    system = _system(card)
                else:
                    numbers, x = _read_nodes(card)
                    parts.append((card, numbers, x @ system[0].T + system[1]))
        given = np.concatenate([np.zeros(0, int), *(numbers for _, numbers, _ in parts)])
        x = np.concatenate([np.zeros((0, 3)), *(x for *_, x in parts)])
        # Of a node that is defined twice, the last definition holds.
        numbers, last = np.unique(given[::-1], return_index=True)
        scope.numbers["NSET"] = numbers, self._next("NSET", len(numbers))
        for card, own, _ in parts:
            self._defined[scope, id(card)] = scope.indices("NSET", own, card)
        return numbers, x[::-1][last] @ scope.motion[0].T + scope.motion[1]

    def _add_elements(self, scope: Scope) -> np.ndarray:
        found = [np.zeros(0, int)]
        start = self._counts["ELSET"]
        for card in scope.each("ELEMENT"):
            with card.located():
                kind = ElementType.named(squeezed(card.options["TYPE"]))
                numbers, nodes = read_elements(card, kind)
            indices = self._next("ELSET", len(numbers))
            self.blocks.append(ElementBlock(kind, indices, scope.indices("NSET", nodes, card)))
            self._defined[scope, id(card)] = indices
            found.append(numbers)
        numbers = np.concatenate(found)
        order = np.argsort(numbers)
        if (twice := numbers[order][1:][np.diff(numbers[order]) == 0]).size:
            raise InputError(f"{self.path} defines the element {twice[0]} twice: renumber one.")
        scope.numbers["ELSET"] = numbers[order], start + order
        return numbers

    def _next(self, keyword: str, count: int) -> np.ndarray:
        self._counts[keyword] += count
        return np.arange(self._counts[keyword] - count, self._counts[keyword])

    def _members(self, scope: Scope, card: KeywordCard) -> np.ndarray:
        keyword = card.keyword
        found = [np.zeros(0, int)]
        if name := card.options.get("INSTANCE"):
            if key(name) not in self._instances:
                known = [one.name for one in self._instances.values()]
                raise unknown("instance", name, known, where=f"{card.path}, *{card.line:.80}")
            scope = self._instances[key(name)]
        if keyword == "NSET" and "ELSET" in card.options:
            elements = self.resolve(scope, "ELSET", card.options["ELSET"], card)
            found += [one.nodes[np.isin(one.elements, elements)].ravel() for one in self.blocks]
        if "GENERATE" in card.options:
            return _union([*found, self._generated(scope, card)])
        words = dict.fromkeys(word for row in card.rows() for word in row if word)
        numbers = np.array([int(word) for word in words if word.isdecimal()], dtype=np.int64)
        exist = np.isin(numbers, scope.numbers[keyword][0])
        if not exist.all():
            count = (~exist).sum()
            name = card.options[keyword]
            self.left_out.append(f"{count} undefined {_WHAT[keyword]}(s) of the set {name}")
        found.append(scope.indices(keyword, numbers[exist], card))
        named = (self.resolve(scope, keyword, w, card) for w in words if not w.isdecimal())
        return _union([*found, *named])

    def _generated(self, scope: Scope, card: KeywordCard) -> np.ndarray:
        """A range takes those of its numbers that exist."""
        numbers, indices = scope.numbers[card.keyword]
        chosen = np.zeros(len(numbers), dtype=bool)
        for row in card.rows():
            first = int(row[0])
            last = int(row[1])
            step = int((*row, "")[2] or 1)
            if last < first or step < 1 or any(row[3:]):
                raise card.error("each line must be a first number, a last one and a step.")
            start, stop = np.searchsorted(numbers, [first, last + 1]).tolist()
            self.spend(stop - start)
            chosen[start:stop] |= (numbers[start:stop] - first) % step == 0
        return np.asarray(indices[chosen])


def _union(parts: list[np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate(parts))


def _read_nodes(card: KeywordCard) -> tuple[np.ndarray, np.ndarray]:
    if card.choice("SYSTEM", ("RECTANGULAR",), "R") != "RECTANGULAR":
        raise card.error("only rectangular coordinates are read: list the mesh in those.")
    numbers, x = array("q"), array("d")
    for number, *coordinates in card.rows():
        numbers.append(int(number))
        x.extend(map(real, (*coordinates, "", "", "")[:3]))
    return np.array(numbers, dtype=np.int64), np.reshape(x, (-1, 3))


def _two_rows(card: KeywordCard) -> tuple[list[str], list[str]]:
    rows = card.rows()
    return next(rows, []), next(rows, [])


def _points(row: list[str], count: int) -> np.ndarray:
    """So many numbers, of which those at the end may be left out."""
    return np.array([real(word) for word in (*row, *[""] * count)[:count]])


def _system(card: KeywordCard) -> Motion:
    """By its origin, a point on its first axis, and one in the plane of the first two."""
    first, second = _two_rows(card)
    origin, on_axis = _points(first, 6).reshape(2, 3)
    if not any(first[3:]):
        return np.eye(3), origin
    axis = (on_axis - origin) * ([1, 1, 1] if second else [1, 1, 0])
    normal = np.cross(axis, _points(second, 3) - origin) if second else np.array([0.0, 0.0, 1.0])
    axes = np.column_stack([axis, np.cross(normal, axis), normal])
    if not axes.any(0).all():
        raise card.error("its points must span a plane: correct them.")
    return axes / np.linalg.norm(axes, axis=0), origin


def _placement(card: KeywordCard) -> Motion:
    """An instance is shifted, and then turned about the line through two points."""
    first, second = _two_rows(card)
    shift, turn = _points(first, 3), _points(second, 7)
    start = turn[:3]
    axis = turn[3:6] - turn[:3]
    angle = turn[6]
    if any(first[3:]) or (angle and not axis.any()):
        raise card.error("give a shift on one line, and two points and an angle on the next.")
    way = axis / (np.linalg.norm(axis) or 1.0)
    matrix = scipy.spatial.transform.Rotation.from_rotvec(angle * way, degrees=True).as_matrix()
    return matrix, matrix @ (shift - start) + start


def _scopes(path: Path, cards: list[KeywordCard]) -> tuple[list[Scope], list[str]]:
    """The instances and the top level, each with its cards; and the parts that have no instance."""
    parts: dict[str, Scope] = {}
    instances: dict[str, Scope] = {}
    scope = top = Scope()
    size = 0
    for card in cards:
        if card.keyword in GENERATING:
            raise card.error("this keyword is not read: list the mesh in full, as Abaqus/CAE does.")
        if card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope = top
        elif card.keyword in ("PART", "INSTANCE"):
            with card.located():
                name = card.options["NAME"]
                among = parts if card.keyword == "PART" else instances
                if key(name) in among or scope is not top:
                    raise card.error("its name is taken, or the one before has no end: correct it.")
                scope = among[key(name)] = _opened(card, name, parts)
            # Each instance costs what its part does.
            size += sum(len(piece) + 1 for one in scope.cards for piece in one.data)
            if size > MAX_BYTES:
                raise card.error(f"the instances come to over {MAX_BYTES // MIB} MiB: use fewer.")
        else:
            scope.cards.append(card)
    if scope is not top or len(list(top.each("ASSEMBLY", "ENDASSEMBLY"))) == 1:
        within = scope.name or "the assembly"
        raise InputError(f"{path} ends within {within}: it is cut short, so write it again.")
    used = {key(one.part) for one in instances.values()}
    unused = [part.name for name, part in parts.items() if instances and name not in used]
    return [*(instances or parts).values(), top], unused


def _opened(card: KeywordCard, name: str, parts: dict[str, Scope]) -> Scope:
    if card.keyword == "PART":
        return Scope(name, name)
    if (part := parts.get(key(card.options["PART"]))) is None:
        known = [one.name for one in parts.values()]
        raise unknown("part", card.options["PART"], known, where=f"{card.path}, *{card.line:.80}")
    return Scope(name, part.name, list(part.cards), _placement(card))
