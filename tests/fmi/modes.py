"""Each way in which the master can drive an FMU."""

from tests.fmi.builder import EVENT_MODE, ROLLS_BACK

MODES = {
    "exchange-2": {"version": 2, "interfaces": ("ModelExchange",)},
    "exchange-3": {"version": 3, "interfaces": ("ModelExchange",)},
    "rollback-2": {"version": 2, "can": ROLLS_BACK[2]},
    "rollback-3": {"version": 3, "can": ROLLS_BACK[3]},
    "event-mode": {"version": 3, "can": EVENT_MODE},
    "lenient": {"version": 2, "top": "#define LENIENT"},
}
WITH_EVENT_MODE = ["exchange-2", "exchange-3", "event-mode"]
WITH_CLOCKS = ["exchange-3", "event-mode"]
