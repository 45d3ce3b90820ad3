"""The documented name of `fqrs_gateway.encodings.cart_message`."""

from fqrs_gateway.encodings.cart_message import encode_attachment, encode_ecg

__all__ = ["encode_attachment", "encode_ecg"]
