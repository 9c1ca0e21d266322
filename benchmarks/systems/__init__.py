"""Quick event simulations of the kinds that users bring, each with a best design known.

The search is tuned on `TUNING`. `HELD_OUT` is for one run after the tuning has ended.
"""

from benchmarks.systems import (
    ambulances,
    bicycles,
    call_centre,
    checkouts,
    clinic,
    couriers,
    distribution,
    fleet,
    held_out,
    laboratory,
    line,
    platelets,
    port,
    services,
    spares,
    wards,
    warehouse,
)
from benchmarks.systems.system import System

_TUNING = (
    call_centre,
    wards,
    clinic,
    line,
    platelets,
    laboratory,
    spares,
    services,
    warehouse,
    fleet,
    checkouts,
    ambulances,
    distribution,
    bicycles,
    port,
    couriers,
)
TUNING = {system.name: system for system in map(System.of, _TUNING)}
HELD_OUT = {system.name: system for system in map(System.of, held_out.MODULES)}
SYSTEMS = HELD_OUT | TUNING
