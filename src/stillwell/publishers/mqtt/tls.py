"""TLS. Only a station that uses it loads this, since OpenSSL takes 4 MiB."""

import socket
import ssl

from stillwell.publishers.contract import LinkError
from stillwell.publishers.mqtt_settings import MqttSettings

NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def context_for(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise LinkError(
            f"cannot load the certificates ({error}); check `ca_file`, `cert_file` and `key_file`"
        ) from None
    return context


def secured(
    context: ssl.SSLContext, connection: socket.socket, host: str, broker: str
) -> socket.socket:
    """Raises LinkError for a certificate that is not trusted, and otherwise OSError."""
    try:
        return context.wrap_socket(connection, server_hostname=host)
    except ssl.SSLCertVerificationError as error:
        raise LinkError(
            f"the certificate of {broker} is not trusted ({error.verify_message}); "
            "check `ca_file`, the host's name and this machine's clock"
        ) from error
