#!/busybox sh
# The guest's initramfs. `next` comes from the kernel's command line.
/busybox mkdir -p /dev /disk
/busybox mount -t devtmpfs dev /dev
for module in /modules/*; do /busybox insmod "$module"; done
/busybox ip link set lo up
/busybox ip address add 10.0.2.15/24 dev eth0 && /busybox ip link set eth0 up
until [ -b /dev/vda ]; do /busybox sleep 0.1; done
/busybox mount -t ext4 -o ro /dev/vda /disk
/busybox mount --move /dev /disk/dev
exec /busybox switch_root /disk "$next"
