// What lib.rs offers to driver.cpp. It is private to this module.
//
// Strings end in NUL and are borrowed for the call. A function that returns bool is false on failure,
// and airspyd_soapy_error() then says why.
#pragma once

#include <cstddef>
#include <cstdint>

namespace bridge {

struct Device;

struct Argument {
    const char *key;
    const char *value;
};

enum class Parameter : uint32_t { frequency, correction, rate, bandwidth, gain, automatic_gain, bias_tee, dc_removal };

enum class Status : int32_t { samples, timeout, overflow, closed };

struct Read {
    Status status;
    size_t samples;
    int64_t time_ns;
};

// The callbacks append to a list of the caller's. None of them may throw.
using OnDevice = void (*)(void *list, const char *device, const char *label) noexcept;
using OnName = void (*)(void *list, const char *name) noexcept;
using OnRange = void (*)(void *list, double low, double high, double step) noexcept;
using Log = void (*)(const char *line) noexcept;

extern "C" {
const char *airspyd_soapy_error();
void airspyd_soapy_set_log(Log log);
int64_t airspyd_soapy_now_ns();

// The pool's channel is reported with an empty device.
bool airspyd_soapy_find(const Argument *arguments, size_t count, OnDevice on_device, void *list);
bool airspyd_soapy_make(const Argument *arguments, size_t count, Device **made);
void airspyd_soapy_unmake(Device *device);

// `stage` names a gain stage; it is empty for the overall gain and for the other parameters.
bool airspyd_soapy_set(const Device *device, Parameter parameter, const char *stage, double value);
bool airspyd_soapy_get(const Device *device, Parameter parameter, const char *stage, double *value);
bool airspyd_soapy_ranges(const Device *device, Parameter parameter, const char *stage, OnRange on_range, void *list);
bool airspyd_soapy_gain_stages(const Device *device, OnName on_name, void *list);
bool airspyd_soapy_model(const Device *device, OnName on_name, void *list);
bool airspyd_soapy_sensor(const Device *device, const char *key, OnName on_reading, void *list);

bool airspyd_soapy_setup(const Device *device, const char *format);
bool airspyd_soapy_activate(const Device *device);
bool airspyd_soapy_deactivate(const Device *device);
// `buffer` has room for `samples` in the format that was set up.
bool airspyd_soapy_read(const Device *device, void *buffer, size_t samples, uint64_t timeout_us, Read *read);
}

} // namespace bridge
