/* A qemu-user plugin that counts a guest's instructions. A write to descriptor -1, which would only fail, prints the
 * count since the last such write, divided by the write's length.
 *
 * Debian packages no header for plugins, so what is used of version 1 of the interface is declared here. */
#include <stdint.h>
#include <stdio.h>

struct qemu_plugin_tb;
typedef uint64_t plugin_id;
typedef void on_syscall(plugin_id, unsigned cpu, int64_t number, uint64_t, uint64_t, uint64_t, uint64_t, uint64_t,
                        uint64_t, uint64_t, uint64_t);
void qemu_plugin_register_vcpu_tb_trans_cb(plugin_id, void (*)(plugin_id, struct qemu_plugin_tb *));
void qemu_plugin_register_vcpu_tb_exec_inline(struct qemu_plugin_tb *, int operation, void *target, uint64_t amount);
void qemu_plugin_register_vcpu_syscall_cb(plugin_id, on_syscall *);
size_t qemu_plugin_tb_n_insns(const struct qemu_plugin_tb *);

enum { INLINE_ADD = 0, AARCH64_WRITE = 64 };

int qemu_plugin_version = 1;
static uint64_t count;

static void count_block(plugin_id id, struct qemu_plugin_tb *block) {
    qemu_plugin_register_vcpu_tb_exec_inline(block, INLINE_ADD, &count, qemu_plugin_tb_n_insns(block));
}

static void report(plugin_id id, unsigned cpu, int64_t number, uint64_t descriptor, uint64_t data, uint64_t length,
                   uint64_t a4, uint64_t a5, uint64_t a6, uint64_t a7, uint64_t a8) {
    if (number != AARCH64_WRITE || (int32_t)descriptor != -1) return;
    if (length) printf("%12.0f", (double)count / (double)length);
    fflush(stdout);
    count = 0;
}

int qemu_plugin_install(plugin_id id, const void *info, int argc, char **argv) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, count_block);
    qemu_plugin_register_vcpu_syscall_cb(id, report);
    return 0;
}
