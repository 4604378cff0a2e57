"""Finds the arms in a robot's tree of joints, and tells them from its grippers, heads and pistons."""

import math
import re
from collections.abc import Iterator

from sim.description.records import Description, Joint

Chain = tuple[str, ...]

_WHOLE_ARM = 6
"""Beyond so many driven joints, a fork or a pair of mimic joints is a hand."""
_HAND_WORDS = re.compile(r"finger|gripper|knuckle|thumb|jaw|claw", re.IGNORECASE)
_MIRROR_ROUNDING = 0.02


def chains(description: Description) -> list[Chain]:
    """Its serial chains of driven joints, with no joint in two. Hands are left out.

    At a fork a chain goes on along the longest branch, and the others begin chains of their own. If two are equally
    long, as the arms on a torso are, it ends there.
    """
    return [tuple(joint.name for joint in chain) for chain in _Tree(description).chains(None, []) if chain]


class _Tree:
    def __init__(self, description: Description) -> None:
        self.followers = description.followers
        self.below: dict[Joint | None, list[Joint]] = {None: []}
        """The driven joints that come next after each, and after the root."""
        last_driven: dict[str, Joint | None] = {description.root: None}
        for joint in description.joints:
            last_driven[joint.child] = joint if joint.is_driven else last_driven[joint.parent]
            if joint.is_driven:
                self.below[joint] = []
                self.below[last_driven[joint.parent]].append(joint)
        self.length: dict[Joint, int] = {}
        """Of the longest line of driven joints that each begins."""
        for joint in reversed(description.joints):
            if joint.is_driven:
                self.length[joint] = 1 + max(map(self.length.__getitem__, self.below[joint]), default=0)

    def chains(self, after: Joint | None, chain: list[Joint]) -> Iterator[list[Joint]]:
        """Carries ``chain`` on from ``after``. It comes last, after the chains that branch off it."""
        while branches := self._arm_branches(after, len(chain)):
            greatest_length = max(self.length[one] for one in branches)
            longest = [one for one in branches if self.length[one] == greatest_length]
            onward = longest[0] if len(longest) == 1 else None
            for branch in branches:
                if branch is not onward:
                    yield from self.chains(branch, [branch])
            if onward is None:
                break
            after, chain = onward, [*chain, onward]
        yield chain

    def _arm_branches(self, after: Joint | None, so_far: int) -> list[Joint]:
        branches = self.below[after]
        if so_far == 0:
            return branches
        if len(branches) > 1:
            lengths = sorted(self.length[one] for one in branches)
            like_fingers = lengths[-1] == lengths[-2] <= so_far
            if so_far >= _WHOLE_ARM or like_fingers:
                return []
            branches = [one for one in branches if not _is_named_as_a_hand(one)]
        return [one for one in branches if not self._drives_fingers(one, so_far)]

    def _drives_fingers(self, joint: Joint, so_far: int) -> bool:
        """A gripper's drive ends its branch and leads mimic joints. So may a small arm's last joint, with a piston."""
        followers = [one for one in self.followers if one.mimic and one.mimic.leader == joint.name]
        if not followers or not all(self._drives_fingers(one, so_far + 1) for one in self.below[joint]):
            return False
        named_so = any(map(_is_named_as_a_hand, [joint, *followers]))
        return so_far >= _WHOLE_ARM or named_so or any(_mirrors(one, joint) for one in followers)


def _is_named_as_a_hand(joint: Joint) -> bool:
    return bool(_HAND_WORDS.search(f"{joint.name} {joint.child}"))


def _mirrors(follower: Joint, leader: Joint) -> bool:
    """Whether the two are a pair of jaws: on one link, as far from its origin, and moving alike."""
    assert follower.mimic is not None
    own, other = (math.hypot(*joint.parent_from_child[:3, 3]) for joint in (follower, leader))
    alike = abs(follower.mimic.multiplier) == 1 and (follower.kind == "prismatic") == (leader.kind == "prismatic")
    return alike and follower.parent == leader.parent and math.isclose(own, other, rel_tol=_MIRROR_ROUNDING)
