"""Turns a connection's TLS and SASL settings into the arguments of an aiokafka client.

A certificate, key or token that cannot be used raises `KafkaProblem`, which names the flag. No message shows
an OAuth token, nor its file's name, since a common slip is to put the token in its place.
"""

import asyncio
import functools
import logging
import re
import ssl
import stat
from pathlib import Path
from typing import Any, Final

from aiokafka.abc import AbstractTokenProvider
from pydantic import SecretStr

from streams.kafka.problems import KafkaProblem
from streams.kafka.settings import Connection

log = logging.getLogger(__name__)

_TOKEN_PLACE: Final = "the file of --sasl-token-file"
_MAX_TOKEN_BYTES: Final = 65_536
_BEARER_TOKEN: Final = re.compile(rb"[A-Za-z0-9._~+/-]+=*")  # RFC 6750, section 2.1


def transport_arguments(connection: Connection) -> dict[str, Any]:
    """TLS alone, with no login."""
    if not connection.tls:
        return {"security_protocol": "PLAINTEXT"}
    return {"security_protocol": "SSL", "ssl_context": _context(connection)}


def security_arguments(connection: Connection) -> dict[str, Any]:
    """Holds the password as plain text, so never log it."""
    arguments = transport_arguments(connection)
    if tokens := token_file(connection):
        arguments["sasl_oauth_token_provider"] = tokens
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
def _context(connection: Connection) -> ssl.SSLContext:
    # Not `create_default_context`, which writes the session keys to a file if SSLKEYLOGFILE is set.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # it checks the certificate and the host's name
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if connection.tls_ca is None:
        context.load_default_certs()
    else:
        _trust(context, connection.tls_ca, "--tls-ca")
    if cert := connection.tls_cert:
        # OpenSSL has one error for a bad certificate and a bad key, so the certificate is tried alone.
        _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), cert, "--tls-cert")
        _identify(context, cert, connection.tls_key, connection.tls_key_password)
    return context


def _trust(context: ssl.SSLContext, path: Path, flag: str) -> None:
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise KafkaProblem(f"{flag} {path} holds no certificate in PEM form") from None
    except OSError as error:
        raise KafkaProblem(f"{flag} {path} cannot be read: {error.strerror}") from None


def _identify(context: ssl.SSLContext, cert: Path, key: Path | None, password: SecretStr | None) -> None:
    place = f"--tls-key {key}" if key else f"--tls-cert {cert}"
    encrypted = False

    # Without this callback OpenSSL would wait for a password on the terminal.
    def unlock() -> str:
        nonlocal encrypted
        encrypted = True
        if password is None:
            raise KafkaProblem(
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
        raise KafkaProblem(f"{place} {fault}") from None
    except OSError as error:
        raise KafkaProblem(f"{place} cannot be read: {error.strerror}") from None


@AbstractTokenProvider.register
class TokenFile:
    """The OAuth token, from a file that another program keeps fresh.

    It is read for each new connection, on any thread. Only the first reading can raise `KafkaProblem`.
    """

    def __init__(self, path: Path, extensions: tuple[str, ...]) -> None:
        self._path = path
        self._extensions = dict(each.split("=", 1) for each in extensions)
        self._fallback = _read_token(path)
        self._unreadable = self._has_worked = False
        self.awaited: str | None = None  # why a new token is needed, until one is accepted

    async def token(self) -> str:
        try:
            token = await asyncio.to_thread(_read_token, self._path)
        except KafkaProblem as error:
            if not self._unreadable:
                log.warning("%s; using the last token until that is mended", error)
            self._unreadable = True
            return self._fallback
        self._unreadable = False
        return token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def on_accepted(self, token: str) -> None:
        if self.awaited:
            log.info("Kafka accepts the token again")
        self._fallback, self._has_worked, self.awaited = token, True, None

    def on_refused(self) -> str | None:
        """The cause, or None if this file has worked before: then its next token is probably just late."""
        cause = "refused the OAUTHBEARER login: the token of --sasl-token-file has expired or is not valid"
        if self._extensions:
            cause += ", or a --sasl-extension is wrong"
        if not self._has_worked:
            return cause
        if not self.awaited:
            log.warning("Kafka %s; waiting for a new token", cause)
        self.awaited = f"Kafka {cause}"
        return None


@functools.cache
def token_file(connection: Connection) -> TokenFile | None:
    """The one that all of this connection's clients share."""
    return TokenFile(path, connection.sasl_extension) if (path := connection.sasl_token_file) else None


def _read_token(path: Path) -> str:
    try:
        # Opening a pipe would wait for a writer.
        if not stat.S_ISREG(path.stat().st_mode):
            raise KafkaProblem(f"{_TOKEN_PLACE} is not a regular file, so it cannot be read again")
        with path.open("rb") as file:
            raw = file.read(_MAX_TOKEN_BYTES + 1)
    except OSError as error:
        raise KafkaProblem(f"{_TOKEN_PLACE} cannot be read: {error.strerror}") from None
    if len(raw) > _MAX_TOKEN_BYTES:
        raise KafkaProblem(f"{_TOKEN_PLACE} is over {_MAX_TOKEN_BYTES:,} bytes, too long for a token")
    if not (token := raw.removeprefix(b"\xef\xbb\xbf").strip()):
        raise KafkaProblem(f"{_TOKEN_PLACE} is empty")
    if not _BEARER_TOKEN.fullmatch(token):
        raise KafkaProblem(f"{_TOKEN_PLACE} must hold the token alone, with no JSON, quotes or 'Bearer'")
    return token.decode()
