# Installs the packages given as arguments, without starting their services. Run as root.
set -eu

# Debian starts a service on installation unless this program says no. An existing one is the
# administrator's choice, and stays.
policy=/usr/sbin/policy-rc.d
if [ ! -e "$policy" ] && [ ! -L "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod 755 "$policy"
fi

export DEBIAN_FRONTEND=noninteractive
# One broken third-party source fails the update, though the packages may be available.
apt-get update || echo "warning: apt-get update failed; trying the lists at hand" >&2
apt-get install --yes --no-install-recommends -o DPkg::Lock::Timeout=120 "$@"
