// The SoapySDR module: driver=teflow_virtual. See docs/virtual-radio.md.
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

#include "transmitter.hpp"

namespace {

using Names = std::vector<std::string>;
using SoapySDR::Kwargs, SoapySDR::Range, SoapySDR::RangeList, SoapySDR::Stream;

constexpr double MOST_SHIFT = 16e6;  // half of a B2xx's usual master clock
constexpr long long SECOND_NS = 1'000'000'000, PULSE_POLL_NS = SECOND_NS / 4;

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(const Kwargs &arguments) : options(arguments) {
        if (options.coercedRate >= 1) air.rate = options.coercedRate;
        for (int direction : {SOAPY_SDR_TX, SOAPY_SDR_RX})
            for (FrontEnd &end : fronts[direction]) end.antenna = listAntennas(direction, 0)[0];
    }

    std::string getDriverKey() const override { return "teflow_virtual"; }
    std::string getHardwareKey() const override { return options.key; }
    Kwargs getHardwareInfo() const override { return options.given; }
    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX ? options.rxChannels : !is(Like::RtlSdr);
    }
    bool getFullDuplex(int, size_t) const override { return options.fullDuplex; }

    // But for a change of gain, and a filter that misses the signal, these settings are only remembered:
    // the medium owns the physics.

    Names listAntennas(int direction, size_t) const override { return {direction == SOAPY_SDR_RX ? "RX" : "TX"}; }
    void setAntenna(int direction, size_t channel, const std::string &name) override {
        front(direction, channel).antenna = name;
    }
    std::string getAntenna(int direction, size_t channel) const override { return front(direction, channel).antenna; }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    void setGain(int direction, size_t channel, const std::string &, double db) override {
        const Lock lock(air.mutex);
        front(direction, channel).gain = db;
        way(direction).chains[channel].gainDb = db;
    }
    double getGain(int direction, size_t channel, const std::string &) const override {
        return front(direction, channel).gain;
    }
    Range getGainRange(int, size_t, const std::string &) const override { return {0, options.maxGain}; }

    // SoapySDR gives the argument OFFSET to the oscillator, "RF", and has the FPGA's shift, "BB", take it back.
    Names listFrequencies(int, size_t) const override { return is(Like::Uhd) ? Names{"RF", "BB"} : Names{"RF"}; }
    void setFrequency(int direction, size_t channel, const std::string &name, double hertz, const Kwargs &) override {
        FrontEnd &end = front(direction, channel);
        if (name == "BB") end.shift = end.inRange && std::abs(hertz) <= MOST_SHIFT ? hertz : 0;
        else end.hertz = std::clamp(hertz, options.minHertz, options.maxHertz), end.inRange = end.hertz == hertz;
        followFilter(direction, channel);
    }
    double getFrequency(int direction, size_t channel, const std::string &name) const override {
        return name == "BB" ? front(direction, channel).shift : front(direction, channel).hertz;
    }
    RangeList getFrequencyRange(int, size_t, const std::string &name) const override {
        return {name == "BB" ? Range(-MOST_SHIFT, MOST_SHIFT) : Range(options.minHertz, options.maxHertz)};
    }

    void setBandwidth(int direction, size_t channel, double hertz) override {
        front(direction, channel).bandwidth = hertz;
        followFilter(direction, channel);
    }
    double getBandwidth(int direction, size_t channel) const override { return front(direction, channel).bandwidth; }
    RangeList getBandwidthRange(int, size_t) const override { return {{0, options.maxRate}}; }

    Names listClockSources() const override { return is(Like::Uhd) ? Names{"internal", "external"} : Names{}; }
    void setClockSource(const std::string &name) override { clockSource = name; }
    std::string getClockSource() const override { return clockSource; }
    Names listTimeSources() const override { return is(Like::Uhd) ? Names{"internal", "external"} : Names{}; }
    void setTimeSource(const std::string &name) override { timeSource = name; }
    std::string getTimeSource() const override { return timeSource; }

    Names listSensors() const override { return is(Like::Uhd) ? Names{"ref_locked"} : Names{}; }
    std::string readSensor(const std::string &) const override {
        const Lock lock(air.mutex);
        return SoapySDR::SettingToString(clockSource != "internal" && air.now < options.referenceLostAt);
    }

    Names listSensors(int, size_t) const override {
        return is(Like::Uhd) ? Names{"awaits_medium", "lo_locked"} : Names{"awaits_medium"};
    }
    std::string readSensor(int direction, size_t, const std::string &name) const override {
        const Lock lock(air.mutex);
        if (name == "lo_locked") return SoapySDR::SettingToString(options.locks);
        const bool awaits = direction == SOAPY_SDR_RX ? receiver.awaitsMedium : transmitter.awaitsMedium;
        return SoapySDR::SettingToString(awaits && !options.wall && mayHaveMedium(direction == SOAPY_SDR_RX ? options.rx : options.tx));
    }

    // Rate and time.

    RangeList getSampleRateRange(int, size_t) const override {
        if (is(Like::RtlSdr)) return {{options.minRate, 300e3}, {900001, options.maxRate}};
        return {{options.minRate, options.maxRate}};
    }

    void setSampleRate(int direction, size_t channel, double rate) override {
        const Lock lock(air.mutex);
        if (options.coercedRate >= 1) return;
        const RangeList ranges = getSampleRateRange(direction, channel);
        const auto holds = [&](const Range &range) { return range.minimum() <= rate && rate <= range.maximum(); };
        const std::string complaint = "unsupported sample rate " + std::to_string(rate);
        if (std::any_of(ranges.begin(), ranges.end(), holds) || (is(Like::HackRf) && rate >= 1 && rate <= 1e9)) {
            air.rate = is(Like::Uhd) || is(Like::Lime) || is(Like::HackRf) ? rate : std::floor(rate);
        } else if (is(Like::Uhd) || is(Like::Pluto)) {
            SoapySDR::log(SOAPY_SDR_WARNING, complaint);
            if (is(Like::Uhd)) air.rate = rate > options.maxRate ? options.maxRate : options.minRate;
        } else {
            throw std::runtime_error(complaint);
        }
    }

    double getSampleRate(int, size_t) const override {
        const Lock lock(air.mutex);
        return air.rate;
    }

    bool hasHardwareTime(const std::string &what) const override {
        return what.empty() ? options.stampsRx : what == "PPS" && is(Like::Uhd);
    }

    long long getHardwareTime(const std::string &what) const override {
        const Lock lock(air.mutex);
        refuseTimeOnPluto();
        if (!options.stampsRx || (is(Like::Lime) && !receiver.active && !transmitter.active)) return 0;
        air.exchange();
        if (what == "PPS" && awaitsPulses()) passTimeToPulse();
        const long long time = air.timeOf(air.now - options.clockLag) + readingShiftNs;
        return what != "PPS" ? std::max(time, 0LL) : hasPulses() ? time - time % SECOND_NS : 0;
    }

    void setHardwareTime(long long timeNs, const std::string &what) override {
        const Lock lock(air.mutex);
        refuseTimeOnPluto();
        if (what == "PPS" && awaitsPulses()) {
            timeAtPulse = timeNs;
            return;
        }
        const long long shift = (is(Like::BladeRf) ? 0 : timeNs) - air.timeOf(air.now);
        if (is(Like::Lime)) readingShiftNs = shift;
        else air.epochNs = air.timeOf(0) + shift;
    }

    // Streams.

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1;
        return SOAPY_SDR_CF32;
    }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels,
                        const Kwargs &arguments) override {
        const Lock lock(air.mutex);
        Direction &stream = way(direction);
        if (!getNumChannels(direction)) throw std::runtime_error("this radio only receives");
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the only format is CF32, not " + format);
        for (size_t channel : channels) checkChannel(direction, channel);
        if (stream.open) throw std::runtime_error("this stream is already set up");
        if (is(Like::Uhd) && channels.size() > 1 && options.masterClock > options.maxRate / 2)
            throw std::runtime_error("the master_clock_rate exceeds the 30.72 MHz that several channels allow");
        stream.channels = channels.empty() ? std::vector<size_t>{0} : channels;
        const auto policy = arguments.find("underflow_policy");
        (direction == SOAPY_SDR_RX ? air.hasReceiver : air.hasTransmitter) = true;
        if (direction == SOAPY_SDR_TX)
            transmitter.dropsLateBursts = is(Like::Uhd) && policy != arguments.end() && policy->second == "next_burst";
        const auto buffers = arguments.find("buffers");
        if (direction == SOAPY_SDR_RX)
            air.rxQueue = receiver.queue(buffers == arguments.end() ? BLADERF_BUFFERS : std::stoll(buffers->second));
        air.connect();
        stream.open = true;
        for (Chain &chain : stream.chains) chain.levelledAtDb = chain.gainDb;
        return reinterpret_cast<Stream *>(&stream);
    }

    void closeStream(Stream *stream) override {
        deactivateStream(stream, 0, 0);
        const Lock lock(air.mutex);
        directionOf(stream).open = false;
    }

    size_t getStreamMTU(Stream *stream) const override {
        const Lock lock(air.mutex);
        return receives(stream) ? receiver.mtu() : options.mtu;
    }

    int activateStream(Stream *stream, int flags, long long timeNs, size_t) override {
        const Lock lock(air.mutex);
        const int code = receives(stream) ? receiver.activate(flags, timeNs) : transmitter.activate(flags);
        if (code == 0) air.startClock();
        return code;
    }

    int deactivateStream(Stream *stream, int, long long) override {
        const Lock lock(air.mutex);
        receives(stream) ? receiver.deactivate() : transmitter.deactivate();
        return 0;
    }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if (!receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        Lock lock(air.mutex);
        return receiver.read(lock, buffers, count, flags, timeNs, timeoutUs);
    }

    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override {
        if (receives(stream)) return SOAPY_SDR_NOT_SUPPORTED;
        Lock lock(air.mutex);
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        const int written = transmitter.write(lock, samples, count, flags, timeNs, timeoutUs);
        if (!options.fullDuplex && receiver.active) receiver.deafUntil(air.earliest);
        return written;
    }

    int readStreamStatus(Stream *stream, size_t &channelMask, int &flags, long long &timeNs, long timeoutUs) override {
        if (receives(stream) ? !is(Like::Lime) : is(Like::Pluto)) return SOAPY_SDR_NOT_SUPPORTED;
        Lock lock(air.mutex);
        channelMask = 1;
        transmitter.noteIdleness();
        return directionOf(stream).status(lock, flags, timeNs, timeoutUs);
    }

private:
    struct FrontEnd {
        std::string antenna;
        double gain = 0, hertz = 1e9, shift = 0, bandwidth = 0;
        bool inRange = true;  // if not, what the oscillator missed is no shift, as the medium has any frequency
    };

    bool is(Like like) const { return options.like == like; }
    Direction &way(int direction) { return direction == SOAPY_SDR_RX ? static_cast<Direction &>(receiver) : transmitter; }
    FrontEnd &front(int direction, size_t channel) const {
        checkChannel(direction, channel);
        return fronts[direction == SOAPY_SDR_RX][channel];
    }
    static Direction &directionOf(Stream *stream) { return *reinterpret_cast<Direction *>(stream); }
    bool receives(Stream *stream) const { return &directionOf(stream) == &receiver; }
    bool hasPulses() const { return options.hasPulses || timeSource != "external"; }

    void checkChannel(int direction, size_t channel) const {
        if (channel && channel >= getNumChannels(direction))
            throw std::runtime_error("this radio has no channel " + std::to_string(channel));
    }

    void followFilter(int direction, size_t channel) {
        const Lock lock(air.mutex);
        const FrontEnd &end = front(direction, channel);
        way(direction).chains[channel].filteredOut = end.bandwidth && std::abs(end.shift) > end.bandwidth / 2;
    }

    void refuseTimeOnPluto() const {
        if (is(Like::Pluto) && options.stampsRx) throw std::runtime_error("this driver cannot read or set the time");
    }

    // Until a stream starts no sample moves the clock, so each look for the pulse does.
    bool awaitsPulses() const { return is(Like::Uhd) && timeSource == "external" && !air.started; }
    void passTimeToPulse() const {
        const long long intoSecond = (air.epochNs += PULSE_POLL_NS) % SECOND_NS;
        if (intoSecond < PULSE_POLL_NS && hasPulses() && timeAtPulse)
            air.epochNs = *std::exchange(timeAtPulse, std::nullopt) + intoSecond;
    }

    // A medium on ipc has a file for as long as it listens.
    static bool mayHaveMedium(const std::string &address) {
        const std::string scheme = "ipc://";
        return address.rfind(scheme, 0) != 0 || access(address.c_str() + scheme.size(), F_OK) == 0;
    }

    Options options;
    mutable Air air{options};
    Receiver receiver{options, air};
    Transmitter transmitter{options, air};
    mutable FrontEnd fronts[2][MOST_CHANNELS];
    std::string clockSource = "internal", timeSource = "internal";
    long long readingShiftNs = 0;
    mutable std::optional<long long> timeAtPulse;
};

// A virtual radio exists only when it is asked for. Its arguments tell it from the others.
SoapySDR::KwargsList find(const Kwargs &arguments) {
    if (!arguments.count("driver")) return {};
    Kwargs found = arguments;
    found.emplace("serial", "0");
    found.emplace("like", "uhd");
    found.emplace("label", "teflow virtual radio " + found["serial"] + " (like " + found["like"] + ")");
    return {found};
}

SoapySDR::Device *make(const Kwargs &arguments) { return new VirtualRadio(arguments); }

const SoapySDR::Registry registration("teflow_virtual", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
