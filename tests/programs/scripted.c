/* A program that calls libairspy, or libairspyhf with -DHF, as it is told to on standard input.
 * Each line is a word and perhaps a number, and is answered with a line of numbers. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef HF
#include <libairspyhf/airspyhf.h>
#define API(name) airspyhf_##name
#define START airspyhf_start
#define STOP airspyhf_stop
#define SAMPLE_BYTES(transfer) 8
#else
#include <libairspy/airspy.h>
#define API(name) airspy_##name
#define START airspy_start_rx
#define STOP airspy_stop_rx
#define SAMPLE_BYTES(transfer) ((int[]){8, 4, 4, 2, 2, 2})[(transfer)->sample_type]
#endif

/* What the callback is to do besides counting. */
enum action { NONE, BLOCK, DECLINE, STOP_ITSELF, CLOSE_ITSELF, RETUNE };

static struct API(device) *device;
static pthread_t main_thread;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static long long delivered, zeros, silent, dropped, block, to_keep, retune_to, action_result;
static enum action next_action;
static FILE *kept;
static float peak;

static int callback(API(transfer_t) *transfer)
{
    if (transfer->device != device || transfer->ctx != &mutex || pthread_equal(pthread_self(), main_thread))
        abort();
    char *bytes = (char *)transfer->samples;
    size_t size = (size_t)transfer->sample_count * SAMPLE_BYTES(transfer);

    pthread_mutex_lock(&mutex);
    block = transfer->sample_count;
    delivered += block;
    dropped += transfer->dropped_samples;
    if (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0)
        zeros += block;
    for (int i = 0; SAMPLE_BYTES(transfer) == 8 && i < block; i++)
        silent += ((float *)bytes)[2 * i] == 0 && ((float *)bytes)[2 * i + 1] == 0;
    for (int i = 0; SAMPLE_BYTES(transfer) == 8 && i < 2 * block; i++)
        if (((float *)bytes)[i] > peak)
            peak = ((float *)bytes)[i];
    if (to_keep > 0) {
        fwrite(bytes, 1, size, kept);
        to_keep -= block;
    }
    memset(bytes, 0x55, size); /* The samples are the callback's to overwrite. */
    enum action action = next_action;
    while (next_action == BLOCK)
        pthread_cond_wait(&changed, &mutex);
    if (action == STOP_ITSELF)
        action_result = STOP(device);
    if (action == CLOSE_ITSELF)
        action_result = API(close)(device);
    if (action == RETUNE)
        action_result = API(set_freq)(device, retune_to);
    if (next_action == action)
        next_action = NONE;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&mutex);
    return action == DECLINE;
}

static long long run_in_callback(enum action action)
{
    pthread_mutex_lock(&mutex);
    next_action = action;
    pthread_cond_broadcast(&changed);
    while (next_action != NONE && next_action != BLOCK)
        pthread_cond_wait(&changed, &mutex);
    pthread_mutex_unlock(&mutex);
    return action_result;
}

/* Writes at least so many of the next samples to the file. */
static int keep(const char *path, long long samples)
{
    pthread_mutex_lock(&mutex);
    kept = fopen(path, "w");
    for (to_keep = samples; to_keep > 0;)
        pthread_cond_wait(&changed, &mutex);
    pthread_mutex_unlock(&mutex);
    return fclose(kept);
}

/* The highest value of float IQ since the last call, in millionths of full scale. */
static long long take_peak(void)
{
    pthread_mutex_lock(&mutex);
    long long millionths = peak * 1e6;
    peak = 0;
    pthread_mutex_unlock(&mutex);
    return millionths;
}

/* The child goes on reading calls. The parent only waits for it. */
static int go_on_in_child(void)
{
    int status;
    pthread_mutex_lock(&mutex);
    pid_t child = fork();
    pthread_mutex_unlock(&mutex);
    if (child == 0)
        return 0;
    waitpid(child, &status, 0);
    _exit(status != 0);
}

static long long call(const char *word, long long number, const char *path)
{
#define ON(name, result) if (strcmp(word, name) == 0) return result
    ON("list", API(list_devices)(NULL, 0));
    ON("open", API(open_sn)(&device, number));
    ON("close", API(close)(device));
    ON("start", START(device, callback, &mutex));
    ON("stop", STOP(device));
    ON("streaming", API(is_streaming)(device));
    ON("freq", API(set_freq)(device, number));
    ON("rate", API(set_samplerate)(device, number));
#ifdef HF
    ON("agc", airspyhf_set_hf_agc(device, number));
    ON("threshold", airspyhf_set_hf_agc_threshold(device, number));
    ON("att", airspyhf_set_hf_att(device, number));
    ON("lna", airspyhf_set_hf_lna(device, number));
    ON("calibration", airspyhf_set_calibration(device, number));
#else
    ON("type", airspy_set_sample_type(device, number));
    ON("packing", airspy_set_packing(device, number));
    ON("linearity", airspy_set_linearity_gain(device, number));
    ON("sensitivity", airspy_set_sensitivity_gain(device, number));
    ON("lna", airspy_set_lna_gain(device, number));
    ON("mixer", airspy_set_mixer_gain(device, number));
    ON("vga", airspy_set_vga_gain(device, number));
    ON("lna-agc", airspy_set_lna_agc(device, number));
    ON("mixer-agc", airspy_set_mixer_agc(device, number));
    ON("bias", airspy_set_rf_bias(device, number));
#endif
    ON("keep", keep(path, number));
    ON("peak", take_peak());
    ON("block", run_in_callback(BLOCK));
    ON("unblock", run_in_callback(NONE));
    ON("decline", run_in_callback(DECLINE));
    ON("stop-inside", run_in_callback(STOP_ITSELF));
    ON("close-inside", run_in_callback(CLOSE_ITSELF));
    ON("freq-inside", (retune_to = number, run_in_callback(RETUNE)));
    ON("fork", go_on_in_child());
    ON("counts", 0);
    abort();
}

int main(int count, char **arguments)
{
    char line[100], word[100];
    main_thread = pthread_self();
    while (count == 2 && fgets(line, sizeof line, stdin)) {
        long long number = 0;
        sscanf(line, "%99s %lli", word, &number);
        long long result = call(word, number, arguments[1]);
        pthread_mutex_lock(&mutex);
        printf("%lld %lld %lld %lld %lld %lld\n", result, delivered, zeros, silent, dropped, block);
        pthread_mutex_unlock(&mutex);
        fflush(stdout);
    }
    return 0;
}
