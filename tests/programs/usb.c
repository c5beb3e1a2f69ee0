/* Programs that open USB themselves, replayed call by call beside a device of another kind. That device has an
 * RTL-SDR's id, and answers as an R2 does. Each line of output asks usb.rs to do something. */
#include <poll.h>

#include "usb_radio.h"

/* The last ports of A1, A2 and B2. */
enum { FIRST = 63, SECOND = 64, HF_PORT = 80 };

/* The gains at which the simulator's tones have their level, in the order of airspy_adsb. */
static void set_gains(struct radio *radio) {
    const int steps[] = {9, 0, 10, 0, 0};
    for (int request = 18; request >= 14; request--) CHECK(set(radio, request, steps[request - 14]) == 0);
}

static void open_other(struct radio *other, libusb_context *context) {
    open_radio(other, context, OTHER, 0);
    CHECK(libusb_get_bus_number(libusb_get_device(other->handle)) != OUR_BUS);
    CHECK(set(other, 12, 1) == 1 && set(other, 26, 0) == 1);
    tune(other, 144000000);
    set_gains(other);
    switch_on(other);
    expect(other, 100e3, 2.5e6);
}

/* Prints each device, as lsusb would. */
static void list(void) {
    libusb_device **devices;
    CHECK(libusb_init(NULL) == 0 && libusb_get_device_list(NULL, &devices) >= 0);
    for (libusb_device **device = devices; *device; device++) {
        uint8_t ports[7], serial[64];
        libusb_device_handle *handle;
        struct libusb_config_descriptor *configuration;
        CHECK(libusb_open(*device, &handle) == 0 && libusb_get_string_descriptor_ascii(handle, 3, serial, 64) > 0);
        printf("%04x %s at %d", product_of(*device), serial, libusb_get_bus_number(*device));
        for (int n = 0; n < libusb_get_port_numbers(*device, ports, 7); n++) printf("%c%d", n ? '.' : '-', ports[n]);
        CHECK(libusb_get_active_config_descriptor(*device, &configuration) == 0);
        const struct libusb_interface *interface = configuration->interface;
        CHECK(interface->altsetting[interface->num_altsetting - 1].endpoint->bEndpointAddress == SAMPLES);
        CHECK(libusb_get_descriptor(handle, LIBUSB_DT_CONFIG, 0, serial, 64) == configuration->wTotalLength);
        CHECK(libusb_get_max_packet_size(*device, SAMPLES) == 512);
        libusb_free_config_descriptor(configuration);
        libusb_close(handle);
        printf("\n");
    }
    libusb_free_device_list(devices, 1);
    libusb_exit(NULL);
}

static atomic_int receivers_arrived, others_arrived, others_left;

static int plugged(libusb_context *context, libusb_device *device, libusb_hotplug_event event, void *data) {
    (void)context;
    bool has_arrived = event == LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED;
    CHECK(data == &receivers_arrived && libusb_get_port_number(device) > 0);
    if (product_of(device) == OTHER) {
        ++*(has_arrived ? &others_arrived : &others_left);
    } else {
        CHECK(has_arrived && libusb_get_bus_number(device) == OUR_BUS);
        receivers_arrived++;
    }
    return 0;
}

static int register_for_all(libusb_context *context) {
    int handle, any = LIBUSB_HOTPLUG_MATCH_ANY;
    int events = LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED | LIBUSB_HOTPLUG_EVENT_DEVICE_LEFT;
    CHECK(libusb_has_capability(LIBUSB_CAP_HAS_HOTPLUG));
    CHECK(libusb_hotplug_register_callback(context, events, LIBUSB_HOTPLUG_ENUMERATE, any, any, any, plugged,
                                           &receivers_arrived, &handle) == 0);
    CHECK(libusb_hotplug_get_user_data(context, handle) == &receivers_arrived);
    return handle;
}

static libusb_context *new_context(void) {
    libusb_context *context;
    CHECK(libusb_init(&context) == 0);
    return context;
}

static void open_r2_as_sdrtrunk(struct radio *radio, int port, uint32_t serial) {
    uint32_t words[6];
    char version[127];
    open_radio(radio, new_context(), R2, port);
    CHECK(set(radio, 26, 0) == 1 && put(radio, 1, 1, 0, NULL, 0) == 0);
    tune(radio, 101100000);
    CHECK(get(radio, 25, 0, words, 4) == 4 && words[0] == 2);
    CHECK(get(radio, 25, 2, words, 8) == 8 && words[0] == 10000000 && words[1] == 2500000 && set(radio, 12, 0) == 1);
    CHECK(set(radio, 9, 0) == 0 && get(radio, 10, 0, version, 127) > 10 && !memcmp(version, "AirSpy NOS", 10));
    CHECK(get(radio, 11, 0, words, 24) == 24 && words[4] == 0 && words[5] == serial);
    CHECK(set(radio, 12, 1) == 1);
    tune(radio, 433000000);
    set_gains(radio);
}

static uint32_t open_hf_as_sdrtrunk(struct radio *radio) {
    uint32_t words[64], rates[16], count;
    uint8_t is_low_if[16];
    open_radio(radio, new_context(), HF, HF_PORT);
    CHECK(libusb_set_interface_alt_setting(radio->handle, 0, 1) == 0);
    CHECK(get(radio, 7, 0, words, 20) == 20 && words[2] == 0xB2 && get(radio, 3, 0, &count, 4) == 4);
    CHECK(get(radio, 3, count, rates, 4 * count) == 4 * (int)count);
    /* At a low-IF rate SDRTrunk would be 5 kHz off, and it applies the page's second word whatever the first is. */
    CHECK(get(radio, 14, count, is_low_if, count) == (int)count && !is_low_if[0]);
    CHECK(get(radio, 5, 0, words, 256) == 256 && words[1] == 0);
    tune(radio, 7100000);
    CHECK(get(radio, 16, 0, words, 4) == 4 && words[0] == 0);
    CHECK(libusb_clear_halt(radio->handle, SAMPLES) == 0 && put(radio, 4, 0, 0, NULL, 0) == 0);
    CHECK(put(radio, 10, 0, 0, NULL, 0) == 0 && put(radio, 13, 0, 0, NULL, 0) == 0 && put(radio, 12, 0, 0, NULL, 0) == 0);
    return rates[0];
}

static void sdrtrunk(void) {
    struct radio manager = {.context = new_context()}, r2, spare, hf, other;
    int callback = register_for_all(manager.context);
    CHECK(receivers_arrived == 3 && others_arrived == 1);
    start_thread(&manager);
    open_r2_as_sdrtrunk(&r2, FIRST, 0xA1);
    open_r2_as_sdrtrunk(&spare, SECOND, 0xA2);
    double hf_rate = open_hf_as_sdrtrunk(&hf);
    open_other(&other, new_context());
    ask("opened");

    switch_on(&hf);
    expect(&r2, 300e3, 2.5e6);
    expect(&hf, 50e3, hf_rate);
    struct radio *radios[] = {&r2, &hf, &other};
    for (int n = 0; n < 3; n++) {
        start_thread(radios[n]);
        submit(radios[n], 8, radios[n] == &hf ? 4096 : 262144, 2000);
    }
    AWAIT(&r2, hears(&r2) && hears(&hf) && hears(&other));
    ask("streaming");
    tune(&r2, 433500000);
    expect(&r2, -200e3, 2.5e6);
    AWAIT(&r2, hears(&r2));

    ask("unplug the R2 and the HF+");
    AWAIT(&r2, hears_zeros(&hf));
    expect(&r2, -200e3, 2.5e6);
    AWAIT(&r2, hears(&r2));
    ask("stop the daemon");
    expect(&other, 100e3, 2.5e6);
    AWAIT(&r2, hears_zeros(&r2) && hears(&other));
    libusb_device **devices;
    CHECK(libusb_get_device_list(manager.context, &devices) == 4);
    libusb_free_device_list(devices, 1);
    ask("start the daemon, and plug in the HF+, a Mini and another device");
    AWAIT(&r2, hears(&r2) && hears(&hf) && receivers_arrived == 4 && others_arrived == 2);
    ask("unplug the Mini and the other device");
    AWAIT(&r2, others_left == 1);

    cancel(&r2);
    ask("the R2 is idle");
    tune(&r2, 433200000);
    expect(&r2, 100e3, 2.5e6);
    start_thread(&r2);
    submit(&r2, 8, 262144, 2000);
    AWAIT(&r2, hears(&r2));
    close_radio(&spare);
    for (int n = 0; n < 3; n++) {
        close_radio(radios[n]);
        libusb_exit(radios[n]->context);
    }
    stop_thread(&manager);
    libusb_hotplug_deregister_callback(manager.context, callback);
    libusb_exit(manager.context);
    CHECK(receivers_arrived == 4 && others_arrived == 2 && others_left == 1);
}

static int arrived_once(libusb_context *context, libusb_device *device, libusb_hotplug_event event, void *count) {
    (void)context, (void)event;
    CHECK(product_of(device) == R2);
    ++*(int *)count;
    return 1;
}

static void before_the_daemon(void) {
    struct radio manager = {.context = new_context()}, mini;
    int count = 0, any = LIBUSB_HOTPLUG_MATCH_ANY;
    register_for_all(manager.context);
    CHECK(libusb_hotplug_register_callback(manager.context, LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED, 0, any, R2, any,
                                           arrived_once, &count, NULL) == 0);
    CHECK(receivers_arrived == 0);
    ask("start the daemon");
    AWAIT(&manager, receivers_arrived == 3);
    handle_events(manager.context, 0);
    CHECK(count == 1);
    uint32_t rate;
    open_radio(&mini, manager.context, R2, SECOND);
    CHECK(get(&mini, 25, 1, &rate, 4) == 4 && rate == 6000000);
}

/* Both devices are in one context, and one loop serves them. */
static void adsb(bool is_packed) {
    struct radio r2, other;
    uint32_t words[6];
    libusb_context *context = new_context();
    open_other(&other, context);
    submit(&other, 8, 262144, 0);
    open_radio(&r2, context, R2, 0);
    CHECK(get(&r2, 25, 0, words, 4) == 4 && get(&r2, 25, 2, words, 8) == 8 && set(&r2, 26, 0) == 1);
    CHECK(get(&r2, 11, 0, words, 24) == 24 && libusb_clear_halt(r2.handle, SAMPLES) == 0 && set(&r2, 12, 12000) == 1);
    tune(&r2, 1090000000);
    CHECK(put(&r2, 21, 1, 0x2D, NULL, 0) == 0 && set(&r2, 22, 0x2D) == 1);
    CHECK(set(&r2, 26, r2.is_packed = is_packed) == 1);
    CHECK(set(&r2, 14, 15) == 0);
    set_gains(&r2);
    switch_on(&r2);
    submit(&r2, 16, is_packed ? 294912 : 524288, 0);
    int filter = set(&r2, 5, 26);
    CHECK(filter >= 0 && put(&r2, 4, filter | 0x60, 26, NULL, 0) == 0 && set(&r2, 5, 26) == (filter | 0x60));
    for (int reg = 10; is_packed && reg <= 11; reg++) CHECK(put(&r2, 4, 0xB0, reg, NULL, 0) == 0 && set(&r2, 5, reg) == 0xB0);
    expect(&r2, 1e6, 6e6);
    AWAIT(&r2, hears(&r2) && hears(&other));
    start_thread(&r2);
    ask("streaming");

    /* MLAT counts samples. The count may lag on a busy machine, but its lead over the clock must come back. */
    double bytes_a_second = is_packed ? 18e6 : 24e6, leads[2] = {-INFINITY, -INFINITY};
    for (int round = 0; round < 2; round++) {
        for (double end = now() + 1; now() < end; step(&r2)) {
            double counted = r2.bytes / bytes_a_second;
            leads[round] = fmax(leads[round], counted - now());
        }
        if (round == 1) break;
        ask("unplug");
        AWAIT(&r2, hears_zeros(&r2));
        ask("plug in, and restart the daemon");
        expect(&r2, 1e6, 6e6);
        AWAIT(&r2, hears(&r2));
    }
    CHECK(fabs(leads[1] - leads[0]) < 0.05);
    close_radio(&r2);
    close_radio(&other);
    libusb_exit(context);
}

static void open_slow_r2(struct radio *r2, libusb_context *context) {
    open_radio(r2, context, R2, 0);
    CHECK(set(r2, 12, 5000) == 1);
    tune(r2, 433000000);
    switch_on(r2);
    expect(r2, 300e3, 2.5e6);
}

static void *read_synchronously(void *argument) {
    struct radio *radio = argument;
    uint8_t *data = malloc(1 << 22);
    int length = radio->product == OTHER ? 1 << 22 : 16384, got;
    while (radio->resubmits) {
        CHECK(libusb_bulk_transfer(radio->handle, SAMPLES, data, length, &got, 0) == 0 && got == length);
        listen_to(radio, data, got);
    }
    free(data);
    return NULL;
}

static void count_callback(struct libusb_transfer *transfer) { ++*(int *)transfer->user_data; }

static void event_loops(libusb_context *context) {
    struct radio r2, other;
    open_slow_r2(&r2, context);
    open_other(&other, context);

    /* With nothing due, each call takes its whole timeout. */
    double start = now();
    for (int n = 0; n < 100; n++) handle_events(context, 250);
    CHECK(now() - start > 90 * 250e-6);

    /* The program polls libusb's descriptors by itself. */
    submit(&r2, 4, 65536, 0);
    while (!hears(&r2)) {
        const struct libusb_pollfd **theirs = libusb_get_pollfds(context);
        struct pollfd polled[16];
        int count = 0;
        for (; theirs[count]; count++) polled[count] = (struct pollfd){theirs[count]->fd, theirs[count]->events, 0};
        libusb_free_pollfds(theirs);
        libusb_lock_events(context);
        CHECK(poll(polled, count, 20000) > 0 && libusb_handle_events_locked(context, &(struct timeval){0, 0}) == 0);
        libusb_unlock_events(context);
    }

    /* Another thread holds the event lock all the time, in long synchronous reads of the other device. */
    other.resubmits = true;
    CHECK(pthread_create(&other.thread, NULL, read_synchronously, &other) == 0);
    AWAIT(&r2, hears(&other));
    long long before = r2.bytes, others = other.bytes;
    AWAIT(&r2, other.bytes >= others + (3 << 22));
    CHECK(r2.bytes - before > (2 << 22));
    other.resubmits = false;
    pthread_join(other.thread, NULL);
    cancel(&r2);

    /* The other way round, with a third thread that handles events. */
    expect(&r2, 300e3, 2.5e6);
    expect(&other, 100e3, 2.5e6);
    submit(&other, 8, 262144, 0);
    start_thread(&other);
    r2.resubmits = true;
    CHECK(pthread_create(&r2.thread, NULL, read_synchronously, &r2) == 0);
    AWAIT(&other, hears(&r2) && hears(&other));
    r2.resubmits = false;
    pthread_join(r2.thread, NULL);
    ask("the program has stopped reading");
    close_radio(&other);

    /* An asynchronous request, and one that stalls. */
    for (int request = 11; request >= 0; request -= 11) {
        uint8_t packet[8 + 24];
        int done = 0;
        struct libusb_transfer *transfer = libusb_alloc_transfer(0);
        libusb_fill_control_setup(packet, 0xC0, request, 0, 0, 24);
        libusb_fill_control_transfer(transfer, r2.handle, packet, count_callback, &done, 0);
        CHECK(libusb_submit_transfer(transfer) == 0 && !done);
        while (!done) CHECK(libusb_handle_events_completed(context, &done) == 0);
        CHECK(request ? transfer->actual_length == 24 && packet[28] == 0xA1 : transfer->status == LIBUSB_TRANSFER_STALL);
        libusb_free_transfer(transfer);
    }
    close_radio(&r2);
}

static void bad_input(void) {
    struct radio r2, hf;
    static uint8_t data[65536];
    int got = 1, calls = 0, stall = LIBUSB_ERROR_PIPE;
    CHECK(libusb_init(NULL) == 0);
    open_radio(&r2, NULL, R2, 0);
    open_radio(&hf, NULL, HF, 0);
    CHECK(libusb_bulk_transfer(r2.handle, SAMPLES, data, 512, &got, 30) == LIBUSB_ERROR_TIMEOUT && got == 0);
    libusb_device_handle *again = libusb_open_device_with_vid_pid(NULL, 0x1d50, R2);
    CHECK(again && libusb_claim_interface(again, 0) == LIBUSB_ERROR_BUSY);
    CHECK(libusb_claim_interface(again, 1) == LIBUSB_ERROR_NOT_FOUND);
    libusb_close(again);
    CHECK(libusb_claim_interface(again, 0) == LIBUSB_ERROR_NO_DEVICE);
    libusb_close(again);

    CHECK(set(&r2, 12, 1) == 1);
    tune(&r2, 433000000);
    switch_on(&r2);
    expect(&r2, 300e3, 2.5e6);
    submit(&r2, 4, 65536, 0);
    CHECK(libusb_submit_transfer(r2.transfers[3]) == LIBUSB_ERROR_BUSY);
    AWAIT(&r2, hears(&r2));
    const int forbidden[] = {0, 2, 6, 7, 21, 23, 27, 28, 255}, forbidden_hf[] = {0, 6, 8, 17, 18, 100, 102, 103};
    for (int n = 0; n < 9; n++) CHECK(put(&r2, forbidden[n], 1, 0x27, NULL, 0) == stall);
    for (int n = 0; n < 8; n++) CHECK(put(&hf, forbidden_hf[n], 1, 0, data, 256) == stall);
    CHECK(get(&r2, 8, 0, data, 12) == stall && put(&r2, 1, 2, 0, NULL, 0) == stall && set(&r2, 26, 3) == stall);
    CHECK(set(&r2, 12, 2) == stall && set(&r2, 12, 6000) == stall && put(&r2, 13, 0, 0, data, 3) == stall);
    CHECK(put(&r2, 4, 256, 10, NULL, 0) == stall && set(&r2, 5, 256) == stall && put(&r2, 21, 2, 0x2D, NULL, 0) == stall);
    CHECK(put(&hf, 4, 0, 99, NULL, 0) == stall && put(&hf, 12, 9, 0, NULL, 0) == stall && get(&hf, 5, 0, data, 16) == stall);
    CHECK(get(&r2, 10, 0, NULL, 8) == LIBUSB_ERROR_INVALID_PARAM && get(&r2, 25, 9, data, 64) == 8);
    CHECK(libusb_bulk_transfer(r2.handle, 0x82, data, 512, &got, 0) == LIBUSB_ERROR_IO);
    CHECK(libusb_bulk_transfer(r2.handle, SAMPLES, data, -1, NULL, 0) == LIBUSB_ERROR_INVALID_PARAM);
    CHECK(libusb_reset_device(r2.handle) == 0);
    expect(&r2, 300e3, 2.5e6);
    AWAIT(&r2, hears(&r2));

    ask("close the stream");
    AWAIT(&r2, r2.in_flight == 0);
    CHECK(r2.faults > 0 && libusb_submit_transfer(r2.transfers[0]) == LIBUSB_ERROR_NO_DEVICE);
    switch_on(&r2);
    expect(&r2, 300e3, 2.5e6);
    submit(&r2, 4, 65536, 0);
    AWAIT(&r2, hears(&r2));
    ask("the program hangs");

    /* Transfers that are freed, or whose handle is closed, are never called back. */
    for (int n = 0; n < 4; n++) r2.transfers[n]->callback = count_callback, r2.transfers[n]->user_data = &calls;
    libusb_cancel_transfer(r2.transfers[0]);
    libusb_free_transfer(r2.transfers[0]);
    handle_events(NULL, 0);
    CHECK(calls == 3 && libusb_submit_transfer(r2.transfers[1]) == 0);
    libusb_close(r2.handle);
    handle_events(NULL, 50000);
    CHECK(calls == 3);

    /* No request, however odd, writes beyond its length or panics, which would give another error. */
    open_radio(&r2, NULL, R2, 0);
    srand(26);
    for (int n = 0; n < 20000; n++) {
        int length = rand() % 40, type = n % 3 ? 0x40 | (rand() & 0x80) : rand();
        int value = rand() >> rand() % 32, index = rand() >> rand() % 32;
        data[length] = 0xA5;
        got = libusb_control_transfer(n % 2 ? r2.handle : hf.handle, type, rand() % 30, value, index, data, length, 0);
        CHECK((got == stall || (got >= 0 && got <= length)) && data[length] == 0xA5);
    }
    libusb_exit(NULL);
}

int main(int count, char **arguments) {
    const char *name = arguments[count - 1];
    if (!strcmp(name, "list")) return list(), 0;
    else if (!strcmp(name, "sdrtrunk")) sdrtrunk();
    else if (!strcmp(name, "before-the-daemon")) before_the_daemon();
    else if (!strcmp(name, "adsb")) adsb(false);
    else if (!strcmp(name, "adsb-packed-narrow")) adsb(true);
    else if (!strcmp(name, "own-context")) event_loops(new_context());
    else if (!strcmp(name, "default-context")) CHECK(libusb_init(NULL) == 0), event_loops(NULL);
    else if (!strcmp(name, "bad-input")) bad_input();
    else fail("no such scenario", __LINE__);
    printf("done\n");
}
