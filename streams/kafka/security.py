"""Turns a connection's TLS and SASL settings into the arguments of an aiokafka client."""

import functools
import ssl
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from streams.kafka.patches.login import TokenProvider
from streams.kafka.settings import Connection
from streams.kafka.token_file import token_file


class BadTlsFile(Exception):
    """A certificate or key cannot be used. The message is one line, and names the flag."""


def transport_arguments(connection: Connection) -> dict[str, Any]:
    """TLS alone, with no login. Raises `BadTlsFile`."""
    if not connection.tls:
        return {"security_protocol": "PLAINTEXT"}
    context = _context(
        connection.tls_ca, connection.tls_cert, connection.tls_key, connection.tls_key_password
    )
    return {"security_protocol": "SSL", "ssl_context": context}


def security_arguments(connection: Connection) -> dict[str, Any]:
    """Holds the password as plain text, so never log it. Raises `BadTlsFile` or `BadTokenFile`."""
    arguments = transport_arguments(connection)
    if tokens := token_file(connection):
        arguments["sasl_oauth_token_provider"] = TokenProvider(tokens)
    elif connection.sasl_password is not None:
        arguments["sasl_plain_username"] = connection.sasl_username
        arguments["sasl_plain_password"] = connection.sasl_password.get_secret_value()
    else:
        return arguments
    return arguments | {
        "security_protocol": "SASL_" + arguments["security_protocol"],
        "sasl_mechanism": connection.sasl_mechanism,
    }


# A worker makes new clients in every rebalance, and must not meet files that are half replaced.
@functools.cache
def _context(
    ca: Path | None, cert: Path | None, key: Path | None, password: SecretStr | None
) -> ssl.SSLContext:
    # Not `create_default_context`, which writes the session keys to a file if SSLKEYLOGFILE is set.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.verify_mode = ssl.CERT_REQUIRED
    context.check_hostname = True
    if ca is None:
        context.load_default_certs()
    else:
        _trust(context, ca, "--tls-ca")
    if cert is not None:
        # OpenSSL has one error for a bad certificate and a bad key, so the certificate is tried alone.
        _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), cert, "--tls-cert")
        _identify(context, cert, key, password)
    return context


def _trust(context: ssl.SSLContext, path: Path, flag: str) -> None:
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise BadTlsFile(f"{flag} {path} holds no certificate in PEM form") from None
    except OSError as error:
        raise BadTlsFile(f"{flag} {path} cannot be read: {error.strerror}") from None


def _identify(context: ssl.SSLContext, cert: Path, key: Path | None, password: SecretStr | None) -> None:
    place = f"--tls-key {key}" if key else f"--tls-cert {cert}"
    encrypted = False

    # Without this callback OpenSSL would wait for a password on the terminal.
    def unlock() -> str:
        nonlocal encrypted
        encrypted = True
        if password is None:
            raise BadTlsFile(
                f"{place} is encrypted; set STRIKELINE_TLS_KEY_PASSWORD or --tls-key-password-file"
            )
        return password.get_secret_value()

    try:
        context.load_cert_chain(cert, key, unlock)
    except (ssl.SSLError, ValueError) as error:
        reason = getattr(error, "reason", None)
        if reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            fault = f"is not the key of the certificate in {cert}"
        elif encrypted:
            fault = "cannot be decrypted: the key's password is wrong"
        elif reason in ("EE_KEY_TOO_SMALL", "CA_KEY_TOO_SMALL", "CA_MD_TOO_WEAK"):
            place, fault = f"--tls-cert {cert}", f"is too weak for OpenSSL ({reason})"
        else:
            fault = "holds no private key in PEM form" + ("" if key else "; give --tls-key")
        raise BadTlsFile(f"{place} {fault}") from None
    except OSError as error:
        raise BadTlsFile(f"{place} cannot be read: {error.strerror}") from None
