"""Prints what aqdefreader finds in a Q-DAS file, as JSON."""

import contextlib
import json
import sys

import aqdefreader

with contextlib.redirect_stdout(sys.stderr):
    (part,) = aqdefreader.read_dfq_file(sys.argv[1]).get_parts()
characteristics = {
    found.get_data("K2002"): {
        "upper": found.get_data("K2111"),
        "values": [float(measured.value) for measured in found.get_measurements()],
        "times": [measured.datetime.isoformat() for measured in found.get_measurements()],
    }
    for found in part.get_characteristics()
}
print(json.dumps({"part": part.get_data("K1001"), "characteristics": characteristics}))
