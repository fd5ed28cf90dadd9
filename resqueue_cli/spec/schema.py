"""The JSON Schema of a model file, in draft 7, which editors know best.

It checks keys, types and ranges. Sums, chains and moments are left to the reader.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from resqueue_cli.model.method import Method
from resqueue_cli.spec.document import CHANNEL_NUMBERS, FORMAT_VERSION
from resqueue_cli.spec.forms import POSITIVE, PROBABILITY, Form, Schema, keys_of
from resqueue_cli.spec.laws import BATCH, DEMAND, LAWS, SERVICE, VALUE
from resqueue_cli.spec.limits import MOST_CLASSES
from resqueue_cli.spec.processes import PROCESSES
from resqueue_cli.spec.quantities import SECONDS, TIME_UNITS
from resqueue_cli.spec.traffic import STATES

_TEXT: Schema = {"type": ["string", "number", "boolean"]}
_PROCESS: Schema = {"$ref": "#/definitions/process"}


def _spellings(words: Iterable[str]) -> Schema:
    """In any case, and with a hyphen or a space for an underscore."""
    options = ("".join("[-_ ]" if c == "_" else f"[{c}{c.upper()}]" for c in w) for w in words)
    return {"type": "string", "pattern": f"^({'|'.join(options)})$"}


def _keyword(words: Iterable[str], synonyms: Iterable[str] = ()) -> Schema:
    """The list is there for an editor to offer."""
    listed = list(map(str, words))
    return {"anyOf": [{"enum": listed}, _spellings(dict.fromkeys([*listed, *synonyms]))]}


def _described(text: str, schema: Schema) -> Schema:
    # Draft 7 ignores what stands beside a reference.
    return ({"allOf": [schema]} if "$ref" in schema else schema) | {"description": text}


def _object(properties: Mapping[str, Any], *required: str) -> Schema:
    closed = {"type": "object", "properties": properties, "additionalProperties": False}
    return closed | ({"required": list(required)} if required else {})


def _family(tag: str, table: Mapping[str, Sequence[Form[Any]]], shared: Schema) -> Schema:
    """A mapping whose `tag` decides which parameters it takes."""
    cases = []
    for name, forms in table.items():
        parameters = {key: kind.schema() for key, kind in keys_of(forms).items()}
        ways = [
            {
                "required": list(form.required),
                "propertyNames": {"enum": [tag, *shared, *form.kinds]},
            }
            for form in forms
        ]
        cases.append(
            {
                "if": {"properties": {tag: _spellings([name])}, "required": [tag]},
                "then": _object({tag: {}} | shared | parameters) | {"anyOf": ways},
            }
        )
    return {
        "type": "object",
        "required": [tag],
        "properties": {tag: _keyword(table)},
        "allOf": cases,
    }


def _class() -> Schema:
    demands = {"type": "object", "minProperties": 1, "additionalProperties": DEMAND.schema()}
    properties = {
        "probability": _described("Its share of its stream. Default: 1.", PROBABILITY.schema()),
        "states": _described("It takes only arrivals into these states, from 1.", STATES.schema()),
        "arrivals": _described("An independent stream of its own.", _PROCESS),
        "service": _described("How long a request stays.", SERVICE.schema()),
        "volume": _described("What it holds of a channel named after the class.", DEMAND.schema()),
        "demand": _described("What it holds, by channel.", demands),
    }
    either = [{"required": ["volume"]}, {"required": ["demand"]}]
    return _object(properties, "service") | {"oneOf": either}


def _channel() -> Schema:
    meanings = {
        "capacity": "What there is; `check` needs it.",
        "step": "It is bought in multiples of this.",
        "cost": "The cost of one unit.",
    }
    properties = {key: _described(meanings[key], x.schema()) for key, x in CHANNEL_NUMBERS.items()}
    properties["unit"] = _described("A label, such as cores or GiB.", _TEXT)
    return _object(properties) | {"type": ["object", "null"]}


def model_schema() -> Schema:
    loss = POSITIVE.schema() | {"exclusiveMaximum": 1}
    target = {
        "loss": _described("The probability allowed, such as 0.001 or 0.1%.", loss),
        "method": _described("What the loss means. Default: ellipsoid.", _keyword(Method)),
    }
    classes = {"type": "object", "minProperties": 1, "maxProperties": MOST_CLASSES}
    units = _keyword(
        TIME_UNITS, (w for w, length in SECONDS.items() if length in TIME_UNITS.values())
    )
    properties = {
        "version": _described(
            "The format's version.", {"enum": [FORMAT_VERSION, str(FORMAT_VERSION)]}
        ),
        "name": _described("Default: the file's stem.", _TEXT),
        "time_unit": _described("The unit of bare times and rates. Default: s.", units),
        "target": _object(target),
        "intensity": _described("Arrival processes run this much faster.", POSITIVE.schema()),
        "load": _described("Traffic grows by this factor; bursts last as long.", POSITIVE.schema()),
        "arrivals": _described("The stream of the classes that have none of their own.", _PROCESS),
        "classes": _described(
            "The kinds of request.", classes | {"additionalProperties": _class()}
        ),
        "channels": _described(
            "The resources that the demands name.",
            {"type": ["object", "null"], "additionalProperties": _channel()},
        ),
        "$schema": {"type": "string"},
    }
    batch = {"batch": _described("How many requests come together.", BATCH.schema())}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "resqueue model",
        **_object(properties, "classes"),
        "definitions": {
            "law": {
                "if": {"type": "object"},
                "then": _family("law", LAWS, {}),
                "else": VALUE.schema(),
            },
            "process": _family("process", PROCESSES, batch),
        },
    }
