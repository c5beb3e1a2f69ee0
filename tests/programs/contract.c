/* What the calls return, given an R2 with the serial A1 and an HF+ with the serial B2.
 * The vendor's libraries pass the first half too. The second, which an argument turns on, would crash them. */
#include <libairspy/airspy.h>
#include <libairspyhf/airspyhf.h>
#include <stdio.h>
#include <string.h>

static int failures;

#define EXPECT(call, wanted) do { \
        long long got = (call); \
        if (got != (wanted)) { \
            fprintf(stderr, "line %d: %s is %lld, not %s\n", __LINE__, #call, got, #wanted); \
            failures++; \
        } \
    } while (0)

static int ignore(airspy_transfer_t *transfer) { return transfer == NULL; }
static int ignore_hf(airspyhf_transfer_t *transfer) { return transfer == NULL; }

static void libairspy(void)
{
    struct airspy_device *device;
    uint64_t serials[3] = {7, 7, 7};
    uint32_t rates[3];
    char text[8] = "#######";
    float taps[] = {-0.03f, 0, 0.28f, 0.5f, 0.28f, 0, -0.03f};

    EXPECT(airspy_list_devices(NULL, 0), 1);
    EXPECT(airspy_list_devices(serials, 2), 1);
    EXPECT(serials[0] == 0xA1 && serials[1] == 0 && serials[2] == 7, 1);
    EXPECT(airspy_open_sn(&device, 0xB2), AIRSPY_ERROR_NOT_FOUND);
    EXPECT(airspy_open_sn(&device, 0xA1), 0);
    EXPECT(airspy_version_string_read(device, text, 4), 0);
    EXPECT(memcmp(text, "Air\0###", 8), 0);
    EXPECT(airspy_get_samplerates(device, rates, 3), AIRSPY_ERROR_INVALID_PARAM);
    EXPECT(airspy_get_samplerates(device, rates, 0) + rates[0], 2);
    EXPECT(airspy_set_sample_type(device, AIRSPY_SAMPLE_INT16_REAL), 0);
    EXPECT(airspy_get_samplerates(device, rates, 2) + rates[1], 5000000);
    EXPECT(airspy_set_samplerate(device, 5000000), 0);
    EXPECT(airspy_set_sample_type(device, AIRSPY_SAMPLE_FLOAT32_IQ), 0);
    EXPECT(airspy_set_samplerate(device, 2), AIRSPY_ERROR_LIBUSB);
    EXPECT(airspy_set_samplerate(device, 13000000), AIRSPY_ERROR_LIBUSB);
    EXPECT(airspy_set_samplerate(device, 12000000), 0);
    EXPECT(airspy_set_samplerate(device, 6000000), 0);
    EXPECT(airspy_set_samplerate(device, 1), 0);
    EXPECT(airspy_set_freq(device, 0) | airspy_set_freq(device, UINT32_MAX), 0);
    EXPECT(airspy_set_freq(device, 100000000), 0);
    EXPECT(airspy_set_lna_gain(device, 255) | airspy_set_linearity_gain(device, 255), 0);
    EXPECT(airspy_set_conversion_filter_float32(device, taps, 7), 0);
    EXPECT(airspy_stop_rx(device), 0);
    EXPECT(airspy_is_streaming(device), 0);
    EXPECT(airspy_start_rx(device, ignore, NULL), 0);
    EXPECT(airspy_is_streaming(device), AIRSPY_TRUE);
    EXPECT(airspy_set_packing(device, 1), AIRSPY_ERROR_BUSY);
    EXPECT(airspy_set_conversion_filter_float32(device, taps, 7), AIRSPY_ERROR_BUSY);
    EXPECT(airspy_start_rx(device, ignore, NULL), AIRSPY_ERROR_BUSY);
    EXPECT(airspy_close(device), 0);
    EXPECT(airspy_close(NULL), 0);

    int codes[] = {0, 1, -2, -5, -6, -11, -1000, -1001, -1002, -1003, -9999, 77};
    for (size_t i = 0; i < sizeof codes / sizeof *codes; i++)
        puts(airspy_error_name(codes[i]));
    printf("%s, %s, %s\n", airspy_board_id_name(0), airspy_board_id_name(1), airspy_board_id_name(255));
}

static void libairspyhf(void)
{
    airspyhf_device_t *device;
    uint64_t serials[2] = {7, 7};
    uint32_t rates[32];
    int32_t ppb;

    EXPECT(airspyhf_list_devices(serials, 2), 1);
    EXPECT(serials[0] == 0xB2 && serials[1] == 0, 1);
    EXPECT(airspyhf_open_sn(&device, 0xA1), AIRSPYHF_ERROR);
    EXPECT(airspyhf_open(&device), 0);
    EXPECT(airspyhf_get_output_size(device), 2048);
    EXPECT(airspyhf_get_samplerates(device, rates, 32), AIRSPYHF_ERROR);
    EXPECT(airspyhf_get_samplerates(device, rates, 0), 0);
    for (uint32_t index = 0, count = rates[0]; index < count; index++) {
        EXPECT(airspyhf_get_samplerates(device, rates, index + 1) | airspyhf_set_samplerate(device, index), 0);
        printf("%u is low IF: %d\n", rates[index], airspyhf_is_low_if(device));
    }
    EXPECT(airspyhf_set_samplerate(device, 500000), AIRSPYHF_ERROR);
    EXPECT(airspyhf_set_calibration(device, -1500), 0);
    EXPECT(airspyhf_get_calibration(device, &ppb) + ppb, -1500);
    EXPECT(airspyhf_set_lib_dsp(device, 1) | airspyhf_set_optimal_iq_correction_point(device, 0.1f), 0);
    EXPECT(airspyhf_start(device, ignore_hf, NULL), 0);
    EXPECT(airspyhf_is_streaming(device), 1);
    EXPECT(airspyhf_flash_calibration(device), AIRSPYHF_ERROR);
    EXPECT(airspyhf_close(device), 0);
}

static void bad_input(void)
{
    enum { INVALID = AIRSPY_ERROR_INVALID_PARAM, UNSUPPORTED = -12 };
    struct airspy_device *device;
    airspyhf_device_t *hf;
    uint64_t serial;
    uint8_t byte;
    char text[8];

    airspy_lib_version(NULL);
    EXPECT(airspy_list_devices(&serial, -1), INVALID);
    EXPECT(airspy_open(NULL), INVALID);
    EXPECT(airspy_open(&device), 0);
    EXPECT(airspy_get_samplerates(device, NULL, 0), INVALID);
    EXPECT(airspy_board_id_read(device, NULL), INVALID);
    EXPECT(airspy_board_partid_serialno_read(device, NULL), INVALID);
    EXPECT(airspy_version_string_read(device, NULL, 8), INVALID);
    EXPECT(airspy_version_string_read(device, text, 0), INVALID);
    EXPECT(airspy_set_conversion_filter_int16(device, NULL, 7), INVALID);
    EXPECT(airspy_set_sample_type(device, AIRSPY_SAMPLE_END), INVALID);
    EXPECT(airspy_set_sample_type(device, -1), INVALID);
    EXPECT(airspy_set_samplerate(device, UINT32_MAX), AIRSPY_ERROR_LIBUSB);
    EXPECT(airspy_start_rx(device, NULL, NULL), INVALID);
    EXPECT(airspy_r820t_read(device, 0, &byte), UNSUPPORTED);
    EXPECT(airspy_si5351c_write(device, 0, 0), UNSUPPORTED);
    EXPECT(airspy_gpio_write(device, GPIO_PORT1, GPIO_PIN7, 0), UNSUPPORTED);
    EXPECT(airspy_spiflash_erase(device), UNSUPPORTED);
    EXPECT(airspy_close(device), 0);
    EXPECT(airspy_close(device), INVALID);
    for (int i = 0; i < 2; i++, device = NULL) {
        EXPECT(airspy_set_freq(device, 100000000), INVALID);
        EXPECT(airspy_set_vga_gain(device, 1), INVALID);
        EXPECT(airspy_start_rx(device, ignore, NULL), INVALID);
        EXPECT(airspy_stop_rx(device), INVALID);
        EXPECT(airspy_spiflash_erase(device), INVALID);
        EXPECT(airspy_is_streaming(device), 0);
    }

    airspyhf_lib_version(NULL);
    EXPECT(airspyhf_open(NULL), AIRSPYHF_ERROR);
    EXPECT(airspyhf_open(&hf), 0);
    EXPECT(airspyhf_get_samplerates(hf, NULL, 1), AIRSPYHF_ERROR);
    EXPECT(airspyhf_get_calibration(hf, NULL), AIRSPYHF_ERROR);
    EXPECT(airspyhf_set_samplerate(hf, 100), AIRSPYHF_ERROR);
    EXPECT(airspyhf_set_hf_att(hf, 9), AIRSPYHF_ERROR);
    EXPECT(airspyhf_set_user_output(hf, AIRSPYHF_USER_OUTPUT_0, AIRSPYHF_USER_OUTPUT_HIGH), AIRSPYHF_ERROR);
    EXPECT(airspyhf_start(hf, NULL, NULL), AIRSPYHF_ERROR);
    EXPECT(airspyhf_close(hf), 0);
    for (int i = 0; i < 2; i++, hf = NULL) {
        EXPECT(airspyhf_set_freq(hf, 7000000), AIRSPYHF_ERROR);
        EXPECT(airspyhf_get_output_size(hf), AIRSPYHF_ERROR);
        EXPECT(airspyhf_is_streaming(hf), 0);
    }
}

int main(int count, char **arguments)
{
    (void)arguments;
    libairspy();
    libairspyhf();
    if (count > 1)
        bad_input();
    return failures != 0;
}
