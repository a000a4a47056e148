"""The other code runs a charged system, so its import does too."""

import numpy as np

from .._slab.electrodes import allowed_net_charge
from .report import Report


def net_charge_options(charges: np.ndarray, report: Report) -> dict[str, object]:
    if not abs(net := charges.sum()) > allowed_net_charge(len(charges)):
        return {}
    report.note(f"The net charge is {net:+.6g} e, and is allowed.")
    return {"allow_net_charge": True}
