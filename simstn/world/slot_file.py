"""The JSON file that holds one `SlotProblem`. `SlotProblem.save` and `load` use this module.

The file is one JSON object with a key for each field of the problem. JSON has no complex numbers,
so the channel is split into its real and imaginary parts. JSON has no infinity either, so that is
written as the string "inf".
"""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simstn.files import read_text
from simstn.support.arrays import Complexes
from simstn.support.errors import InputError, suggest
from simstn.world.bands import Band
from simstn.world.link_table import LinkModel, LinkTable, as_table
from simstn.world.slot_checks import read_only_array

# These keys hold the field of the same name.
_PLAIN_KEYS = (
    "noise_w",
    "antenna_ap",
    "ap_node",
    "user_group",
    "group_content",
    "sinr_target",
    "rate_mbps",
    "cached",
    "ap_power_w",
    "node_power_w",
    "node_backhaul_mbps",
    "rho",
)
_NEIGHBOUR_KEYS = ("peer_price", "neighbours", "nearby")  # These may be left out.
_OPTIONAL_KEYS = ("ap_circuit_power_w", "ap_amplifier_efficiency", "ap_sync", "bandwidth_mhz")
_FIELD_KEYS = (*_PLAIN_KEYS, *_NEIGHBOUR_KEYS, *_OPTIONAL_KEYS)
_REQUIRED_KEYS = ("channel_re", "channel_im", *_PLAIN_KEYS)
_ALLOWED_KEYS = {*_REQUIRED_KEYS, *_FIELD_KEYS, "bands", "link", "reference"}  # The last is unused.


def write_slot_file(
    path: str | os.PathLike[str], fields: Mapping[str, Any], *, force: bool
) -> None:
    """Write the fields of a problem. An existing file is replaced only with `force`."""
    arrays = {"channel_re": fields["channel"].real, "channel_im": fields["channel"].imag}
    arrays |= {key: fields[key] for key in _PLAIN_KEYS}
    if fields["neighbours"] is not None or fields["nearby"] is not None:
        arrays |= {key: fields[key] for key in _NEIGHBOUR_KEYS}
    arrays |= {key: fields[key] for key in _OPTIONAL_KEYS if fields[key] is not None}
    document = {key: np.asarray(array).tolist() for key, array in arrays.items()}
    if fields["bands"] is not None:
        document["bands"] = [dataclasses.asdict(band) for band in fields["bands"]]
    if fields["link"] is not None:
        document["link"] = _link_to_json(fields["link"])
    text = json.dumps(document)
    text = text.replace("Infinity", '"inf"')
    try:
        with Path(path).open("w" if force else "x", encoding="utf-8") as file:
            file.write(text + "\n")
    except FileExistsError:
        raise InputError(f"{path} exists. Choose another name, or pass force=True.") from None


def _link_to_json(link: LinkModel) -> dict[str, Any]:
    table = as_table(link)
    if table is None:
        raise InputError(
            "A file cannot hold a link plug-in. Replace it by a simstn.toolkit.LinkTable first."
        )
    return {"modes": table.modes, "gap_db": table.gap_db, "roll_off": table.roll_off}


def read_json(path: str | os.PathLike[str]) -> object:
    """Return the JSON value in a file, or None if it is nested too deeply to be read."""
    try:
        return json.loads(read_text(Path(path)))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}).") from None
    except RecursionError:
        return None


def fields_from_json(document: object) -> dict[str, Any]:
    """Return the arguments for `SlotProblem` that a file's JSON value holds.

    Only the keys and the channel's two parts are checked here. The problem checks the rest.

    Raises:
        InputError: the value is no slot file. The caller puts the file's name before the message.
    """
    if not isinstance(document, dict):
        keys = ", ".join(_REQUIRED_KEYS)
        raise InputError(f"a slot file is one JSON object with the keys {keys}.")
    unknown = sorted(document.keys() - _ALLOWED_KEYS)
    if unknown:
        raise InputError(f"unknown key {unknown[0]!r}. {suggest(unknown[0], _REQUIRED_KEYS)}")
    missing = [key for key in _REQUIRED_KEYS if key not in document]
    if missing:
        raise InputError(f"add the missing keys: {', '.join(missing)}.")

    fields = {key: document[key] for key in _FIELD_KEYS if key in document}
    fields["channel"] = _channel_from_json(document)
    try:
        if document.get("bands") is not None:
            fields["bands"] = [Band(**band) for band in document["bands"]]
        link = document.get("link")
        fields["link"] = LinkTable(**link) if isinstance(link, dict) else link
    except TypeError:
        raise InputError(
            "bands must be a list of objects with the keys bandwidth_mhz, noise_w and aps. link "
            "must be a name, or an object with the keys modes, gap_db and roll_off."
        ) from None
    return fields


def _channel_from_json(document: dict[str, Any]) -> Complexes:
    """Join the real and the imaginary part of the channel."""
    real = read_only_array("channel_re", document["channel_re"], np.float64)
    imaginary = read_only_array("channel_im", document["channel_im"], np.float64)
    if real.shape != imaginary.shape:
        raise InputError("channel_re and channel_im must have the same shape.")
    channel = real.astype(np.complex128)
    channel.imag = imaginary
    if channel.shape == (0,):  # Without users the table is [], which does not show its width.
        channel = channel.reshape(0, np.size(document["antenna_ap"]))
    return channel
