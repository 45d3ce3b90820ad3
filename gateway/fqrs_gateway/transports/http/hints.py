"""The query parameters that say what an input does not. Its reader judges them."""

from typing import Annotated, Final

from fastapi import Depends, Query

from fqrs_gateway.formats import Hints

# They are kept with a dead letter.
_MAX_LENGTH: Final = 512


async def _hints(
    sampling_rate_hz: Annotated[
        float | None, Query(gt=0, allow_inf_nan=False, description="For input that states none.")
    ] = None,
    unit: Annotated[
        str | None,
        Query(max_length=_MAX_LENGTH, description="uV, mV, V, nV or a step, as `4.88uV`, if none is stated."),
    ] = None,
    leads: Annotated[
        list[str] | None,
        Query(max_length=_MAX_LENGTH, description="The columns' names, as `I,II,V1`, if none are stated."),
    ] = None,
    variable: Annotated[
        str | None, Query(max_length=_MAX_LENGTH, description="The array to read in a MATLAB or HDF5 file.")
    ] = None,
) -> Hints:
    return Hints(sampling_rate_hz, unit or None, ",".join(leads or ()) or None, variable or None)


GivenHints = Annotated[Hints, Depends(_hints)]
