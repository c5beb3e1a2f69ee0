// Reads thirteen channels at 96 kS/s through the SoapySDR driver, on a thread each as GNU Radio does, and
// prints its own CPU time in percent of a core, and the share of the samples that were not zeros.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>

#include <atomic>
#include <chrono>
#include <complex>
#include <cstdio>
#include <ctime>
#include <thread>

int main(int count, char **arguments)
{
    const int channels = 13, seconds = 8;
    const double rate = 96e3;
    std::atomic<bool> is_done{false};
    std::atomic<long> received{0};
    std::vector<std::thread> threads;
    for (int channel = 0; channel < channels; channel++) {
        auto device = SoapySDR::Device::make(count > 1 ? arguments[1] : "driver=airspyd");
        device->setSampleRate(SOAPY_SDR_RX, 0, rate);
        device->setFrequency(SOAPY_SDR_RX, 0, 852e6 + 250e3 * channel);
        auto stream = device->setupStream(SOAPY_SDR_RX, SOAPY_SDR_CF32);
        device->activateStream(stream);
        threads.emplace_back([=, &is_done, &received] {
            std::vector<std::complex<float>> samples(4096);
            void *buffers[] = {samples.data()};
            int flags;
            long long time;
            while (!is_done) {
                const int read = device->readStream(stream, buffers, samples.size(), flags, time);
                received += read > 0 && samples[0] != 0.0f ? read : 0;
            }
            SoapySDR::Device::unmake(device);
        });
    }
    std::this_thread::sleep_for(std::chrono::seconds(2));
    const auto cpu_before = std::clock();
    received = 0;
    std::this_thread::sleep_for(std::chrono::seconds(seconds));
    const double cpu = double(std::clock() - cpu_before) / CLOCKS_PER_SEC;
    std::printf("%f %f\n", 100 * cpu / seconds, received / (rate * channels * seconds));
    is_done = true;
    for (auto &thread : threads)
        thread.join();
}
