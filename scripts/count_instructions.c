/* A qemu plugin. It counts the main thread's instructions, and prints the total at each getppid() call. */
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#define AARCH64_GETPPID 173

/* Debian ships no header for qemu's plugin interface; these are the four calls that are needed. */
extern size_t qemu_plugin_tb_n_insns(const void *block);
extern void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*translated)(uint64_t, void *));
extern void qemu_plugin_register_vcpu_tb_exec_cb(void *block, void (*executed)(unsigned, void *), int flags, void *data);
extern void qemu_plugin_register_vcpu_syscall_cb(uint64_t id, void (*called)(uint64_t, unsigned, int64_t));

int qemu_plugin_version = PLUGIN_VERSION;
static unsigned long long total;

static void executed(unsigned thread, void *instructions) {
    if (!thread) total += (uintptr_t)instructions;
}

static void translated(uint64_t id, void *block) {
    qemu_plugin_register_vcpu_tb_exec_cb(block, executed, 0, (void *)qemu_plugin_tb_n_insns(block));
}

static void called(uint64_t id, unsigned thread, int64_t number) {
    if (number == AARCH64_GETPPID) fprintf(stderr, "instructions %llu\n", total);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
    qemu_plugin_register_vcpu_syscall_cb(id, called);
    return 0;
}
