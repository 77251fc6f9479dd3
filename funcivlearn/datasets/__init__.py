"""The papers' simulation designs, and small real data sets."""

from importlib import import_module
from typing import Any


_HOMES = {
    "._power": "load_german_power",
    "._linear": "make_seong_seo make_benatia_carrasco_florens",
    "._densities": "make_density_autoregression",
    "._probit": "load_mroz make_probit_instruments make_probit_factors",
    "._concurrent": "load_airfare make_concurrent_panel",
    "._var": "load_us_yields make_functional_var",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module, __name__), name)
    raise AttributeError(name)
