"""Chooses the topic of a bag that has an arm's motion."""

from collections.abc import Sequence
from pathlib import Path

from experiments.formats.bags import Bag
from experiments.formats.messages import has_controller_states, list_joints
from experiments.formats.recording import Picks, choose_source
from experiments.formats.state_messages import CONTROLLER_FIELDS
from sim.errors import InputError, listed, note, warn


def choose_topic(file: Path, bag: Bag, wanted: Sequence[str], picks: Picks | None) -> tuple[str, Picks | None]:
    """Return the topic that has the ``wanted`` joints or that ``picks`` names, and the picks that are left.

    A controller's state, or a topic whose layout had to be assumed, gives way to any other topic with the same joints.
    """
    fields = [pick for pick in picks or () if pick in CONTROLLER_FIELDS]
    picks = [pick for pick in picks or () if pick not in fields]
    is_named = any(pick in bag.topics for pick in picks)
    for pick in picks:
        if pick in bag.unreadable:
            raise InputError(f"{file}: {pick} cannot be read: {bag.unreadable[str(pick)]}. Echo it as YAML instead")
    if bag.unreadable:
        (note if is_named else warn)(f"{file.name}: these topics cannot be read: {bag.describe_unreadable()}")

    joints = {topic: list_joints(file, messages) for topic, messages in bag.topics.items()}
    controllers = [topic for topic, messages in bag.topics.items() if has_controller_states(messages)]
    rivals = []
    if not is_named and fields and controllers:
        joints = {topic: joints[topic] for topic in controllers}
    elif not is_named:
        needed = set(map(str, picks or wanted))
        most = max(len(needed.intersection(names)) for names in joints.values())
        fitting = [topic for topic, names in joints.items() if len(needed.intersection(names)) == most]
        second_choices = [topic for topic in fitting if topic in controllers or topic in bag.assumed]
        if len(second_choices) < len(fitting):
            rivals = second_choices
            joints = {topic: names for topic, names in joints.items() if topic not in rivals}
    topic, rest = choose_source(file, joints, wanted, picks)
    if rivals:
        warn(
            f"{file.name}: {topic} is used, though the joints are also under {listed(rivals)}. "
            f'path.columns = ["{rivals[0]}"] or --columns picks another'
        )
    return topic, [*fields, *(rest or ())] or None
