"""Writing a frame from all ranks.

One rank writes the whole file. On NFS, nodes that write their own parts overwrite each other's pages.
"""

from dataclasses import replace

import numpy as np

from ..discretisation.space import Space
from ..inputs.layout import FieldValues
from ..results.frames import Frame, write_frame
from ..runtime.parallel import together


def gather_and_write(space: Space, frame: Frame, fields: FieldValues, durable: bool = False) -> None:
    """Write fields given at the space's nodes. `durable` waits until they are on the disk itself."""
    comm, whole = space.comm, dict(fields)
    if comm.size > 1:
        counts = np.bincount(space.owner, minlength=comm.size)
        order = np.argsort(space.owner, kind="stable") if comm.rank == 0 else np.empty(0, int)
        for field in space.layout:
            own = fields[field.name][space.owned]
            values, whole[field.name] = (np.empty((len(order), *own.shape[1:])) for _ in range(2))
            comm.Gatherv(own, [values, field.width * counts] if comm.rank == 0 else None)
            whole[field.name][order] = values
    with together(comm):
        if comm.rank == 0:
            write_frame(replace(frame, layout=space.layout), space.surface, whole, durable)
