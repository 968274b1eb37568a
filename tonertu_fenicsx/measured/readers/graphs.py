"""Spots and their links: the XML of TrackMate, MaMuT and Icy, and GEFF."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, iterparse

import numpy as np

from ...support.errors import InputError
from ...support.wording import option
from ...surfaces.readers.numbers import cut_off
from ..lineages import split_into_tracks
from ..rows import AXES, Rows, check_bytes, check_rows
from .roles import check_positions, field_columns, find_roles

_SPOT = {"x": "POSITION_X", "y": "POSITION_Y", "z": "POSITION_Z", "t": "POSITION_T", "frame": "FRAME"}
ZARR_MARKS = (".zgroup", ".zattrs", "zarr.json")


def read_xml(path: Path, given: Mapping[str, str]) -> Rows:
    try:
        events = iterparse(path, ("start", "end"))
        root = next(events)[1]
        if root.tag in ("TrackMate", "MaMuT"):
            rows = _model(path.name, events, given)
        elif root.tag in ("Tracks", "root"):
            rows = _detections(path.name, root, events)
        else:
            raise InputError(f"It is XML of an unknown kind, '{root.tag:.40}'. Export the tracks as CSV.")
    except ParseError as error:
        raise cut_off(f"its XML has {error}") from None
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise cut_off(f"a spot or link lacks a number ({error!s:.60})") from None
    rows.is_image = True
    return rows


def _model(name: str, events: Any, given: Mapping[str, str]) -> Rows:
    """TrackMate stores every spot and track that it found, and marks those that passed the user's filters."""
    spots: list[list[float]] = []
    links, tracks, units, track = [], [], {}, -1
    kept: list[int] | None = None
    keys, features = _SPOT, list[str]()
    for event, element in events:
        tag, stated = element.tag, element.attrib
        if event == "end":
            element.clear()
        elif tag == "Spot" and stated.get("VISIBILITY", "1") not in ("0", "0.0"):
            if not spots:
                features = [key for key in stated if key != "name"]
                keys = _SPOT | field_columns(features, given)
            spots.append([float(stated["ID"]), *(float(stated.get(key, "nan")) for key in keys.values())])
            check_rows(len(spots))
        elif tag == "Edge":
            links.append((float(stated["SPOT_SOURCE_ID"]), float(stated["SPOT_TARGET_ID"])))
            tracks.append(track)
        elif tag == "Track":
            track = int(float(stated.get("TRACK_ID", -1)))
        elif tag == "FilteredTracks":
            kept = []
        elif tag == "TrackID" and kept is not None:
            kept.append(int(float(stated["TRACK_ID"])))
        elif tag == "Model":
            units = dict.fromkeys(AXES, stated.get("spatialunits", "")) | {"t": stated.get("timeunits", "")}
    if not links:
        raise InputError("It holds no tracks. Run the tracker, and save it again.")
    names, *columns = np.array(spots).reshape(-1, 1 + len(keys)).T
    rows = Rows(
        name,
        {role: values for role, values in zip(keys, columns, strict=True) if np.isfinite(values).any()},
        units,
        headings=features,
    )
    pairs, is_kept = np.array(links), np.isin(tracks, tracks if kept is None else kept)
    if not is_kept.any() or not len(names):
        raise InputError("Its filters hide every track. Loosen them, and save it again.")
    is_shown = ~np.isin(names, pairs[~is_kept])
    rows.keep(is_shown, "in tracks that TrackMate's filters hide")
    _link(rows, names[is_shown], pairs[is_kept])
    return rows


def _detections(name: str, root: Any, events: Any) -> Rows:
    """TrackMate's simple export, Icy's, and the ISBI challenge's. Their t counts frames."""
    stated, spots, track = dict(root.attrib), [], 0
    for event, element in events:
        if event == "end":
            element.clear()
        elif element.tag in ("particle", "track"):
            track += 1
        elif element.tag == "detection":
            spots.append([track - 1, *(float(element.get(key, 0)) for key in "txyz")])
            check_rows(len(spots))
    if not spots or not track:
        raise InputError("It holds no tracks. Run the tracker, and export it again.")
    rows = Rows(name, dict(zip(("id", "frame", *AXES), np.array(spots).T, strict=True)))
    rows.labels, rows.units = (
        list(map(str, range(track))),
        dict.fromkeys(AXES, stated.get("spaceUnits", "px")),
    )
    if interval := float(stated.get("frameInterval", 0)):
        rows.columns["t"], rows.units["t"] = interval * rows.columns["frame"], stated.get("timeUnits", "")
    return rows


def read_geff(path: Path, given: Mapping[str, str]) -> Rows:
    """The Graph Exchange File Format: a Zarr folder, whose axes state their units and scales."""
    from geff import GeffReader

    reader = GeffReader(_geff_group(path))
    check_rows(max(reader.nodes.shape[0], reader.edges.shape[0]))
    axes = {axis.name: axis for axis in reader.metadata.axes or ()}
    others = [name for name in reader.node_prop_names if name not in axes]
    asked = {*given.values(), *field_columns(others, given).values()}
    names = [*axes, *(name for name in others if name in asked)]
    names = names if axes else list(reader.node_prop_names)
    timed = dict(zip("t", (name for name, axis in axes.items() if axis.type == "time"), strict=False))
    check_positions(roles := find_roles(names, len(names), {"id": "none", **timed, **given}), names)
    if not roles.keys() & {"t", "frame"}:
        raise InputError(
            f"Which of its properties is the time? Name it with {option('columns', {'t': 'NAME'})}."
        )
    reader.read_node_props([names[index] for index in roles.values()])
    graph, rows = reader.build(), Rows(path.name, {}, headings=others)
    for role, index in roles.items():
        stored, axis = graph["node_props"][names[index]], axes.get(names[index])
        values = np.where(False if stored["missing"] is None else stored["missing"], np.nan, stored["values"])
        if axis is not None:
            values = values * (axis.scale or 1) + (axis.offset or 0)
            rows.units[role] = (
                axis.scaled_unit if axis.scale not in (None, 1) else axis.scaled_unit or axis.unit
            ) or ""
        rows.columns[role] = values
    _link(rows, graph["node_ids"], graph["edge_ids"].reshape(-1, 2))
    return rows


def _geff_group(path: Path) -> Path:
    """The graph within a Zarr folder, once all its arrays are known to be plain and of a bounded size."""
    groups, total = [], 0
    for file in (file for name in (*ZARR_MARKS, ".zarray") for file in path.rglob(name)):
        if "geff" in (stated := json.loads(file.read_bytes())).get("attributes", stated):
            groups.append(file.parent)
    if len(groups) != 1:
        raise InputError(f"It is a Zarr folder with {len(groups)} GEFF graphs. Give the folder of one.")
    for file in (file for name in ("zarr.json", ".zarray") for file in groups[0].rglob(name)):
        stated = json.loads(file.read_bytes())
        if "pickle" in json.dumps([stated.get(key) for key in ("filters", "compressor", "codecs")]):
            raise InputError("Its arrays are pickled, and a pickle can run any program. Write plain ones.")
        chunks = stated.get("chunks") or stated.get("chunk_grid", {}).get("configuration", {}).get(
            "chunk_shape", []
        )
        check_bytes(
            total := total
            + 8 * max(np.prod(shape, dtype=float) for shape in (stated.get("shape", []), chunks))
        )
    return groups[0]


def _link(rows: Rows, names: np.ndarray, pairs: np.ndarray) -> None:
    """Give the spots the ids of their tracks. `pairs` holds the names of linked spots, either way round."""
    order = np.argsort(names)
    pairs = pairs[np.isin(pairs, names).all(axis=1)]
    links = order[np.searchsorted(names, pairs, sorter=order)]
    clock = rows.clock
    links = np.where((clock[links[:, 0]] > clock[links[:, 1]])[:, None], links[:, ::-1], links)
    divisions = split_into_tracks(rows, links)
    rows.labels = [f"{rows.name} {number}" for number in range(int(rows.columns["id"].max(initial=-1)) + 1)]
    lone = len(names) - len(np.unique(links))
    rows.notes.append(
        f"It has {len(links):,} links, {divisions:,} divisions, and {lone:,} spots that are in no track."
    )
