"""ECGs for a running gateway."""

import itertools

from pynetdicom import AE

from fqrs.simulation import simulated_ecg, simulated_patient
from fqrs_gateway.formats import to_message
from fqrs_shared.network import LOOPBACK

_numbers = itertools.count()


def new_ecg():
    number = next(_numbers)
    return simulated_ecg(number, number % 2 == 0, simulated_patient(str(number)))


def scored(api, ecg):
    """Its result, or None if the gateway did not take it."""
    ecg_id = api.post("/v1/ecgs", content=to_message(ecg)).json()["ecg_id"]
    return ecg_id and api.get(f"/v1/ecgs/{ecg_id}?wait_s=30").json()


def store_by_dicom(gateway, dataset, title="FQRS", tls=None):
    """The status, or None if no association came about."""
    cart = AE("CART")
    cart.add_requested_context(dataset.SOPClassUID, dataset.file_meta.TransferSyntaxUID)
    association = cart.associate(
        LOOPBACK, gateway.port(11112), ae_title=title, tls_args=tls and (tls, LOOPBACK)
    )
    if not association.is_established:
        return None
    try:
        return association.send_c_store(dataset).Status
    finally:
        association.release()
