// SoapySDR's Device class, mapped onto the functions of bridge.h. The decisions are all made in Rust.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Modules.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <stdexcept>

#include <unistd.h>

#include "bridge.h"

namespace {

using namespace bridge;
using SoapySDR::Kwargs;
using Names = std::vector<std::string>;

const char DRIVER[] = "airspyd";
const size_t MTU = 65536;
// For programs that offer a menu. Any rate in the range works.
const double USUAL_RATES[] = {8e3,   24e3,    48e3, 96e3,    192e3, 250e3, 384e3, 768e3,
                              1e6,   1.024e6, 2e6,  2.048e6, 2.5e6, 3e6,   6e6,   10e6};

struct Sensor {
    const char *key, *name, *units, *description;
};

const Sensor SENSORS[] = {
    {"state", "State", "", "streaming, inactive, or the cause for which nothing is received"},
    {"level_dbfs", "Level", "dBFS", "The power in the channel"},
    {"snr_db", "SNR", "dB", "The signal over the noise in the channel"},
    {"offset_hz", "Offset", "Hz", "How far the signal lies above the centre"},
};

void log_warning(const char *line) noexcept
{
    SoapySDR::logf(SOAPY_SDR_WARNING, "%s: %s", DRIVER, line);
}

// SoapySDR reports failures as exceptions, but for the stream's calls.
void check(bool succeeded)
{
    if (!succeeded)
        throw std::runtime_error(std::string(DRIVER) + ": " + airspyd_soapy_error());
}

int stream_status(bool succeeded)
{
    if (!succeeded)
        log_warning(airspyd_soapy_error());
    return succeeded ? 0 : SOAPY_SDR_STREAM_ERROR;
}

void append_name(void *names, const char *name) noexcept
{
    static_cast<Names *>(names)->push_back(name);
}

// They borrow from `args`.
std::vector<Argument> arguments_of(const Kwargs &args)
{
    std::vector<Argument> arguments;
    for (const auto &[key, value] : args)
        arguments.push_back({key.c_str(), value.c_str()});
    return arguments;
}

class AirspydDevice final : public SoapySDR::Device {
public:
    explicit AirspydDevice(const Kwargs &args)
    {
        const auto arguments = arguments_of(args);
        check(airspyd_soapy_make(arguments.data(), arguments.size(), &device));
    }

    AirspydDevice(const AirspydDevice &) = delete;
    AirspydDevice &operator=(const AirspydDevice &) = delete;
    ~AirspydDevice() override { airspyd_soapy_unmake(device); }

    std::string getDriverKey() const override { return DRIVER; }
    std::string getHardwareKey() const override { return names(airspyd_soapy_model).at(0); }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }
    bool getFullDuplex(int, size_t) const override { return false; }
    Names listAntennas(int, size_t) const override { return {"RX"}; }
    std::string getAntenna(int, size_t) const override { return "RX"; }

    // Streams

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32, SOAPY_SDR_CS16}; }

    std::string getNativeStreamFormat(int, size_t, double &full_scale) const override
    {
        full_scale = 1.0;
        return SOAPY_SDR_CF32;
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                                  const Kwargs &) override
    {
        if (direction != SOAPY_SDR_RX || !(channels.empty() || channels == std::vector<size_t>{0}))
            throw std::runtime_error("airspyd: a device has one receive channel, 0; make another for more");
        check(airspyd_soapy_setup(device, format.c_str()));
        return reinterpret_cast<SoapySDR::Stream *>(device);
    }

    void closeStream(SoapySDR::Stream *) override { stream_status(airspyd_soapy_deactivate(device)); }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }

    int activateStream(SoapySDR::Stream *, int flags, long long, size_t) override
    {
        return flags != 0 ? SOAPY_SDR_NOT_SUPPORTED : stream_status(airspyd_soapy_activate(device));
    }

    int deactivateStream(SoapySDR::Stream *, int flags, long long) override
    {
        return flags != 0 ? SOAPY_SDR_NOT_SUPPORTED : stream_status(airspyd_soapy_deactivate(device));
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t samples, int &flags, long long &time_ns,
                   long timeout_us) override
    {
        Read read{};
        const size_t most = std::min<size_t>(samples, INT32_MAX);
        flags = 0;
        if (!airspyd_soapy_read(device, buffers ? buffers[0] : nullptr, most, std::max(timeout_us, 0L), &read))
            return stream_status(false);
        if (read.status == Status::timeout)
            return SOAPY_SDR_TIMEOUT;
        if (read.status == Status::closed)
            return SOAPY_SDR_STREAM_ERROR;
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = read.time_ns;
        return read.status == Status::overflow ? SOAPY_SDR_OVERFLOW : static_cast<int>(read.samples);
    }

    bool hasHardwareTime(const std::string &what) const override { return what.empty(); }
    long long getHardwareTime(const std::string &) const override { return airspyd_soapy_now_ns(); }

    // Frequency. The overall calls are overridden too, since SoapySDR's own would tune twice.

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int, size_t, double hertz, const Kwargs &) override { set(Parameter::frequency, hertz); }
    double getFrequency(int, size_t) const override { return get(Parameter::frequency); }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return ranges(Parameter::frequency); }

    void setFrequency(int, size_t, const std::string &name, double value, const Kwargs &) override
    {
        set(component(name), value);
    }

    double getFrequency(int, size_t, const std::string &name) const override { return get(component(name)); }

    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string &name) const override
    {
        return ranges(component(name));
    }

    bool hasFrequencyCorrection(int, size_t) const override { return true; }
    void setFrequencyCorrection(int, size_t, double ppm) override { set(Parameter::correction, ppm); }
    double getFrequencyCorrection(int, size_t) const override { return get(Parameter::correction); }

    // Rate and bandwidth

    void setSampleRate(int, size_t, double rate) override { set(Parameter::rate, rate); }
    double getSampleRate(int, size_t) const override { return get(Parameter::rate); }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return ranges(Parameter::rate); }

    std::vector<double> listSampleRates(int, size_t) const override
    {
        const double highest = ranges(Parameter::rate).at(0).maximum();
        std::vector<double> rates(USUAL_RATES, std::lower_bound(USUAL_RATES, std::end(USUAL_RATES), highest));
        rates.push_back(highest);
        return rates;
    }

    void setBandwidth(int, size_t, double hertz) override { set(Parameter::bandwidth, hertz); }
    double getBandwidth(int, size_t) const override { return get(Parameter::bandwidth); }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return ranges(Parameter::bandwidth); }

    // The daemon removes the receiver's DC offset whatever a program asks, so the mode is only remembered.

    bool hasDCOffsetMode(int, size_t) const override { return true; }
    void setDCOffsetMode(int, size_t, bool automatic) override { set(Parameter::dc_removal, automatic); }
    bool getDCOffsetMode(int, size_t) const override { return get(Parameter::dc_removal) != 0; }

    // Sensors. A device is one channel, so it has the channel's too.

    Names listSensors(int, size_t) const override { return listSensors(); }
    std::string readSensor(int, size_t, const std::string &key) const override { return readSensor(key); }
    SoapySDR::ArgInfo getSensorInfo(int, size_t, const std::string &key) const override { return getSensorInfo(key); }

    Names listSensors() const override
    {
        Names keys;
        for (const auto &sensor : SENSORS)
            keys.push_back(sensor.key);
        return keys;
    }

    SoapySDR::ArgInfo getSensorInfo(const std::string &key) const override
    {
        SoapySDR::ArgInfo info;
        for (const auto &sensor : SENSORS) {
            if (key != sensor.key)
                continue;
            info.key = sensor.key;
            info.name = sensor.name;
            info.units = sensor.units;
            info.description = sensor.description;
            info.type = info.units.empty() ? SoapySDR::ArgInfo::STRING : SoapySDR::ArgInfo::FLOAT;
        }
        return info;
    }

    std::string readSensor(const std::string &key) const override
    {
        Names readings;
        check(airspyd_soapy_sensor(device, key.c_str(), append_name, &readings));
        return readings.at(0);
    }

    // Gains and bias

    Names listGains(int, size_t) const override { return names(airspyd_soapy_gain_stages); }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { set(Parameter::automatic_gain, automatic); }
    bool getGainMode(int, size_t) const override { return get(Parameter::automatic_gain) != 0; }
    void setGain(int, size_t, double gain) override { set(Parameter::gain, gain); }
    void setGain(int, size_t, const std::string &stage, double gain) override { set(Parameter::gain, gain, stage); }
    double getGain(int, size_t) const override { return get(Parameter::gain); }
    double getGain(int, size_t, const std::string &stage) const override { return get(Parameter::gain, stage); }
    SoapySDR::Range getGainRange(int, size_t) const override { return ranges(Parameter::gain).at(0); }

    SoapySDR::Range getGainRange(int, size_t, const std::string &stage) const override
    {
        return ranges(Parameter::gain, stage).at(0);
    }

    SoapySDR::ArgInfoList getSettingInfo() const override
    {
        SoapySDR::ArgInfo bias_tee;
        bias_tee.key = "biastee";
        bias_tee.name = "Bias tee";
        bias_tee.description = "Power on the antenna port, while this program controls the receiver";
        bias_tee.type = SoapySDR::ArgInfo::BOOL;
        bias_tee.value = SOAPY_SDR_FALSE;
        return {bias_tee};
    }

    void writeSetting(const std::string &key, const std::string &value) override
    {
        if (key == "biastee")
            set(Parameter::bias_tee, value == SOAPY_SDR_TRUE || value == "True" || value == "on" || value == "1");
        else
            log_warning(("there is no setting \"" + key + "\"; there is biastee").c_str());
    }

    std::string readSetting(const std::string &key) const override
    {
        return key == "biastee" ? SoapySDR::SettingToString(get(Parameter::bias_tee) != 0) : "";
    }

private:
    bridge::Device *device = nullptr;

    // Older programs set their correction, in ppm, as the component CORR.
    static Parameter component(const std::string &name)
    {
        if (name != "RF" && name != "CORR")
            throw std::runtime_error("airspyd: there is no frequency component \"" + name + "\"; use RF");
        return name == "RF" ? Parameter::frequency : Parameter::correction;
    }

    void set(Parameter parameter, double value, const std::string &stage = "")
    {
        check(airspyd_soapy_set(device, parameter, stage.c_str(), value));
    }

    double get(Parameter parameter, const std::string &stage = "") const
    {
        double value = 0;
        check(airspyd_soapy_get(device, parameter, stage.c_str(), &value));
        return value;
    }

    SoapySDR::RangeList ranges(Parameter parameter, const std::string &stage = "") const
    {
        SoapySDR::RangeList list;
        const auto append = [](void *list, double low, double high, double step) noexcept {
            static_cast<SoapySDR::RangeList *>(list)->emplace_back(low, high, step);
        };
        check(airspyd_soapy_ranges(device, parameter, stage.c_str(), append, &list));
        return list;
    }

    Names names(decltype(airspyd_soapy_model) *question) const
    {
        Names list;
        check(question(device, append_name, &list));
        return list;
    }
};

SoapySDR::KwargsList find_devices(const Kwargs &args)
{
    // A program that names no driver takes the first device of any, and must not be captured.
    const auto driver = args.find("driver");
    if (driver == args.end() || driver->second != DRIVER)
        return {};

    SoapySDR::KwargsList found;
    const auto append = [](void *list, const char *device, const char *label) noexcept {
        Kwargs entry{{"label", label}};
        if (*device)
            entry["device"] = device;
        static_cast<SoapySDR::KwargsList *>(list)->push_back(entry);
    };
    const auto arguments = arguments_of(args);
    if (!airspyd_soapy_find(arguments.data(), arguments.size(), append, &found))
        log_warning(airspyd_soapy_error());

    // SoapySDR hands out the same object again whenever discovery returns the same arguments. A number
    // that never repeats keeps two devices independent.
    static std::atomic<unsigned long> listings;
    const auto instance = std::to_string(getpid()) + "." + std::to_string(++listings);
    for (auto &entry : found) {
        entry["instance"] = instance;
        entry.insert(args.begin(), args.end());
    }
    return found;
}

SoapySDR::Device *make_device(const Kwargs &args)
{
    // With no other module installed, SoapySDR tries this one for a program that names no driver.
    if (args.count("driver") == 0)
        throw std::runtime_error("airspyd: no device found; to use this driver, give driver=airspyd");
    airspyd_soapy_set_log(log_warning);
    return new AirspydDevice(args);
}

const SoapySDR::ModuleVersion version(AIRSPYD_VERSION);
const SoapySDR::Registry registry(DRIVER, find_devices, make_device, SOAPY_SDR_ABI_VERSION);

} // namespace
