#!/bin/sh
# Builds the guest's kernel, initrd and root disk in the folder $1, with the node binary $2. Needs root and Debian.
set -eu
cd "$1"
node=$2

packages=systemd-sysv,udev,dbus,dbus-user-session,libpam-systemd,kmod,procps,libstdc++6,linux-image-cloud-amd64
# Docker starts no container without apparmor. busybox-static is enough for a container image.
packages=$packages,sudo,curl,earlyoom,docker.io,apparmor,busybox-static

# The guest is fed from this machine's own Debian sources, under its rules about their dates.
sources=/etc/apt/sources.list.d/debian.sources
[ -f "$sources" ] || sources=/etc/apt/sources.list
apt-config dump | grep -E '^Acquire::Check-(Valid-Until|Date) ' >apt.conf || true
# shellcheck disable=SC1091
suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
mmdebstrap --mode=root --variant=apt --aptopt=apt.conf --include="$packages" "$suite" root "$sources"

cp root/boot/vmlinuz-* vmlinuz
cp root/boot/initrd.img-* initrd
install "$node" root/usr/bin/node
echo guest >root/etc/hostname
echo '127.0.0.1 localhost guest' >root/etc/hosts
chroot root useradd --create-home --uid 1000 --shell /bin/bash tester
mkdir -p root/job root/var/lib/systemd/linger
touch root/var/lib/systemd/linger/tester

cat >root/etc/systemd/system/job.service <<'UNIT'
[Unit]
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=exec
OOMPolicy=continue
ExecStart=/bin/sh -c 'mount -o ro /dev/vdb /job && exec bash /job/run.sh'

[Install]
WantedBy=multi-user.target
UNIT
systemctl --root=root enable job.service
systemctl --root=root disable earlyoom.service docker.service docker.socket containerd.service
systemctl --root=root mask serial-getty@ttyS0.service getty.target apt-daily.timer apt-daily-upgrade.timer \
  e2scrub_reap.service e2scrub_all.timer fstrim.timer

mke2fs -q -t ext4 -d root root.img 3G
rm -rf --one-file-system root apt.conf
