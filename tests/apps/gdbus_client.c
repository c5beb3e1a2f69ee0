/* A client on the bindings that gdbus-codegen makes. It opens a stream, and prints what it finds. */

#include <gio/gunixfdlist.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bindings.h"

#define NAME "org.airspyd.Daemon1"

static GError *error;

static void check(gboolean succeeded) {
    if (!succeeded) g_error("%s", error ? error->message : "a system call failed");
}

int main(void) {
    GDBusConnection *bus = g_bus_get_sync(G_BUS_TYPE_SYSTEM, NULL, &error);
    check(bus != NULL);
    AirspydManager1 *manager = airspyd_manager1_proxy_new_sync(bus, 0, NAME, "/org/airspyd/Daemon1", NULL, &error);
    check(manager != NULL);

    char *path;
    check(airspyd_manager1_call_find_device_sync(manager, "", &path, NULL, &error));
    AirspydDevice1 *device = airspyd_device1_proxy_new_sync(bus, 0, NAME, path, NULL, &error);
    check(device != NULL);
    check(airspyd_device1_call_configure_sync(device, g_variant_new_parsed("{'ppm': <1.5>}"), NULL, &error));
    printf("model %s\n", airspyd_device1_get_model(device));

    GVariant *options = g_variant_new_parsed("{'device': <%o>, 'channel': <uint64 100200000>}", path);
    GVariant *ring, *wake;
    GUnixFDList *descriptors;
    check(airspyd_manager1_call_open_stream_sync(manager, options, NULL, &path, &ring, &wake, &descriptors, NULL, &error));
    int ring_fd = g_unix_fd_list_get(descriptors, g_variant_get_handle(ring), &error);
    int wake_fd = g_unix_fd_list_get(descriptors, g_variant_get_handle(wake), &error);
    check(ring_fd >= 0 && wake_fd >= 0);

    /* The greeting, and then wake-ups until the ring's head has passed a block. */
    const volatile guint64 *words = mmap(NULL, 4096, PROT_READ, MAP_SHARED, ring_fd, 0);
    check(words != MAP_FAILED);
    char bytes[16];
    while (words[8] == 0) check(read(wake_fd, bytes, sizeof bytes) > 0);
    printf("ring %s has samples\n", (const char *)words);

    AirspydStream1 *stream = airspyd_stream1_proxy_new_sync(bus, 0, NAME, path, NULL, &error);
    check(stream != NULL);
    printf("stream at %u\n", airspyd_stream1_get_sample_rate(stream));

    guint64 centre;
    guint rate;
    GVariant *levels;
    check(airspyd_device1_call_get_spectrum_sync(device, g_variant_new("a{sv}", NULL), &centre, &rate, &levels, NULL, &error));
    printf("spectrum of %zu bins\n", g_variant_n_children(levels));
    return 0;
}
