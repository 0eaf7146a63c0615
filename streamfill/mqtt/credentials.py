"""Where the broker is, and how to prove who we are to it."""

import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from streamfill.errors import ConfigError
from streamfill.settings import load
from streamfill.settings.model import Settings
from streamfill.settings.values import DEFAULT_PORTS


@dataclass(frozen=True)
class Endpoint:
    label: str  # safe to show
    host: str
    port: int
    websocket_path: str | None
    tls: ssl.SSLContext | None
    username: str | None
    password: str | None = field(repr=False)


def endpoint(settings: Settings) -> Endpoint:
    """Reads the password and the certificates, so it raises ConfigError for a bad file."""
    url = urlsplit(settings.broker)
    port = url.port or DEFAULT_PORTS[url.scheme]
    host = url.hostname or ""
    username = settings.username or unquote(url.username or "") or None
    password = load.password(settings)
    if password is not None and username is None:
        raise ConfigError("username: is required with a password")
    path = (url.path or "/mqtt") + (f"?{url.query}" if url.query else "")
    return Endpoint(
        label=f"{url.scheme}://{f'[{host}]' if ':' in host else host}:{port}",
        host=host,
        port=port,
        websocket_path=path if url.scheme in ("ws", "wss") else None,
        tls=_tls(settings) if url.scheme in ("mqtts", "wss") else None,
        username=username,
        password=password,
    )


def _tls(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise ConfigError(f"ca_file: cannot load {settings.ca_file}: {error.strerror}") from None
    # Python 3.13 turns this on, and it refuses the private authorities that most guides produce.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, password=lambda: "")
        except OSError as error:
            raise ConfigError(
                f"cert_file, key_file: cannot load {settings.cert_file} with an unencrypted key "
                f"from {settings.key_file or 'it'}: {error.strerror}"
            ) from None
    return context
