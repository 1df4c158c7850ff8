"""Where people reach the pages."""

import ipaddress
from urllib.parse import urlsplit

import ifaddr

from penduwatch.daemon.config import DaemonSettings

# Likeliest to be the room's first. Containers and VPNs mostly have 172.16 and 10.
_NETWORKS = [ipaddress.ip_network(n) for n in ("192.168.0.0/16", "10.0.0.0/8", "172.16.0.0/12")]
_VIRTUAL = ("docker", "br-", "virbr", "veth", "vbox", "vmnet", "tun", "utun", "wg", "tailscale")


def own_url(served: str) -> str:
    """Return the URL for a browser on this machine, where loopback lets a page use the camera."""
    parts = urlsplit(served)
    loopback = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(parts.hostname or "")
    return f"http://{loopback}:{parts.port}" if loopback else served


def room_url(served: str, settings: DaemonSettings) -> str | None:
    """Return the URL for other devices, or None if they cannot reach the pages."""
    parts = urlsplit(served)
    if settings.public_url:
        return settings.public_url
    if own_url(served) != served:
        adapters = {a.nice_name: [ip.ip for ip in a.ips] for a in ifaddr.get_adapters()}
        host = likeliest_address(adapters)
        return host and f"http://{host}:{parts.port}"
    host = parts.hostname or ""
    return None if host in ("localhost", "::1") or host.startswith("127.") else served


def likeliest_address(adapters: dict[str, list[str | tuple[str, int, int]]]) -> str | None:
    """Pick the IPv4 address that is likeliest to be on the room's network, if there is any."""
    ranked = []
    for name, addresses in adapters.items():
        is_virtual = name.lower().startswith(_VIRTUAL) or "virtual" in name.lower()
        for address in (ipaddress.IPv4Address(a) for a in addresses if isinstance(a, str)):
            if not (address.is_loopback or address.is_link_local):
                network_rank = [address not in network for network in _NETWORKS]
                ranked.append((is_virtual, network_rank, str(address)))
    if not ranked:
        return None
    _, _, best = min(ranked)
    return best


def welcome(served: str, settings: DaemonSettings, made_token: str | None) -> str:
    """Return the text that tells the teacher where the pages are.

    Only a token that the daemon made is shown. One that the user gave must not reach a log.
    """
    here = own_url(served)
    room = room_url(served, settings)
    fragment = f"#{made_token}" if made_token else ""
    phones = "Phones cannot reach it: start with --room, on the network that they use."
    return "\n".join(
        [
            f"Add your benches here: {here}/lab{fragment}",
            f"For the projector:     {here}/class",
            f"Phones reach it at {room}, by each bench's QR code." if room else phones,
        ]
    )
