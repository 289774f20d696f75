#!/bin/sh
# The guest's first and only run without systemd: it lets dpkg configure the packages that were extracted.
export PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -o remount,rw /dev/vda /
mkdir -p /var/lib/dpkg
touch /var/lib/dpkg/status
ln -sf mawk /usr/bin/awk
cd /var/cache/apt/archives
install="dpkg --force-depends --force-unsafe-io --force-confold"
$install --install base-passwd_*.deb
$install --install base-files_*.deb
$install --unpack ./*.deb
$install --configure --pending && rm ./*.deb && systemd-machine-id-setup && echo "The guest is set up."
cd /
sync
mount -o remount,ro /dev/vda /
busybox poweroff -f
