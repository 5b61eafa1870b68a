"""Finding the keys of a scenario that have no effect, because the kind or another key beside them overrules them."""

from collections.abc import Collection, Iterator, Mapping

from pycosim.base.kinds import Kinds
from pycosim.config.document import Node
from pycosim.config.variants import FlightVariant, Variant
from pycosim.methods.oracles import ORACLES
from pycosim.methods.schedulers import SCHEDULERS


def refuse_an_unused_model(variants: Mapping[str, Variant]) -> None:
    flights = [variant for variant in variants.values() if isinstance(variant, FlightVariant)]
    naming = [flight for flight in flights if flight.node.plain_at("oracle", "model")]
    if naming and not any(hasattr(flight.spec.oracle, "model") for flight in naming):
        raise naming[0].node.error(["oracle", "model"], "no variant flies it. Add `kind: gp` beside it.")


def ignored_keys(variants: Mapping[str, Variant], file: Node, overridden: Collection[str]) -> Iterator[str]:
    """A warning for each ignored key. `file` is the whole scenario, and `overridden` are the dotted keys of `--set`.

    A key that all the variants share gets none if one of them uses it. Nor does a key from a lower layer than the
    `kind`, since it was meant for another kind.
    """
    flights = {name: variant for name, variant in variants.items() if isinstance(variant, FlightVariant)}
    registries: tuple[Kinds, ...] = (ORACLES, SCHEDULERS)
    for kinds in registries:
        section = kinds.section
        used = {key for flight in flights.values() for key in type(getattr(flight.spec, section)).model_fields}
        for name, flight in flights.items():
            kind, written = getattr(flight.spec, section), flight.node.get(section)
            for key, value in (written.value or {}).items() if written else ():
                if key in type(kind).model_fields or value.value is None or value.value is False:
                    continue
                is_set = any(f"{dotted}.".startswith(f"{section}.{key}.") for dotted in overridden)
                own = None if is_set else file.get("variants", name, section, key)
                if (own or key not in used) and (is_set or not value.below_kind):
                    # `kind: none` takes two keys, but only for `pycosim learn`.
                    others = [other for other in kinds.taking(key) if other != kinds.default]
                    needed = " or ".join(f"`{section}: {{kind: {other}}}`" for other in others)
                    where = f"{(own or value).where}: {section}.{key}"
                    yield f"{where}: it has no effect without {needed}, and the kind is {kind.kind}"
    for flight in flights.values():
        yield from _replaced_mean_wind(flight, overridden)
    for key in ("certificate", "monitor"):
        asking = [flight for flight in flights.values() if getattr(flight.spec, key)]
        if asking and not any(flight.spec.oracle.bounds_its_error for flight in asking):
            yield f"{asking[0].node.origin(key)}: it has no effect without `oracle: {{kind: gp}}`"
            return


def _replaced_mean_wind(flight: FlightVariant, overridden: Collection[str]) -> Iterator[str]:
    """Warn if `mean` is set after `speed` or `direction`. They still override it, which is probably not intended."""
    wind, written = flight.spec.wind, flight.node.get("wind")
    if wind is None or written is None or not any(wind.mean[:2]):
        return
    order = [*written.value, *(key.removeprefix("wind.") for key in overridden if key.startswith("wind."))]
    last = {key.partition("[")[0]: place for place, key in enumerate(order)}
    for key in ("speed", "direction"):
        if getattr(wind, key) is not None and last[key] < last["mean"]:
            yield f"{flight.node.origin('wind', 'mean')}: its {key} has no effect, since `wind.{key}` replaces it"
