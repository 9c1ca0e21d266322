"""Sliders for a notebook that must also run, and read whole, without a browser."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import ipywidgets
import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import display
from IPython.utils.capture import capture_output

from simlib._display import listed


def slider(function: Callable[..., Any], /, **controls: tuple[float, float, float] | list) -> None:
    """Redraw `function` as the reader moves its arguments.

    Without a browser it calls `function` once and shows nothing of it, so that tests still find
    a slider that is broken.

    Parameters
    ----------
    function : callable
        Draws or prints. Its default arguments are where the controls start.
    **controls : tuple or list
        ``(low, high, step)`` or a list of numbers for a slider, or any other list for a menu.
    """
    signature = inspect.signature(function)
    signature.bind(**controls)
    widgets = {}
    for name, control in controls.items():
        default = getattr(signature.parameters.get(name), "default", signature.empty)
        widgets[name] = _widget(name, control, default)
    if _has_reader():
        output = ipywidgets.interactive_output(function, widgets)
        display(ipywidgets.VBox([*widgets.values(), output]))
        return

    before = set(plt.get_fignums())
    with capture_output():
        function(**{name: widget.value for name, widget in widgets.items()})
    for number in set(plt.get_fignums()) - before:
        plt.close(number)
    names = list(controls) or ["it"]
    print(f"Run this cell in JupyterLab to vary {listed(names, most=len(names))}.")


def _widget(name: str, control: Any, default: Any) -> ipywidgets.ValueWidget:
    is_range = isinstance(control, tuple) and len(control) == 3
    if not is_range and not (isinstance(control, list) and control):
        raise ValueError(f"{name} must be (low, high, step) or a list of options, got {control!r}")
    widget = ipywidgets.interactive.widget_from_abbrev(control, default)
    if not is_range and all(isinstance(v, Real) and not isinstance(v, bool) for v in control):
        widget = ipywidgets.SelectionSlider(options=control, value=widget.value)
    widget.description, widget.continuous_update = name, False
    widget.style.description_width = "initial"
    return widget


def _has_reader() -> bool:
    # A browser offers to answer input(); papermill, nbval and nbconvert do not.
    kernel = getattr(get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))
