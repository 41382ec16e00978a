#include "equalize/tracker.h"

#include <cmath>

#include "equalize/fir.h"
#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// In symbols. The step and the overlap after it are the equaliser's latency. An overlap is the cell
// at the window's end that is not decided, and one for the taps; more lowers no error rate.
constexpr int kWindow = 256, kLeastOverlap = 32, kLongestStep = 192;
// Of a symbol in one hop, by the channel's motion, in half steps of the constellation.
constexpr float kMostMotion = 0.15f;
constexpr float kTrusted = 0.5f;    // nats a symbol; QPSK then has about 2% of errors
constexpr float kSure = 2e-4f;      // a posterior variance at which further passes change nothing
constexpr int kQuietSmoothing = 4;  // cells; a carrier that bears this much hardly strays in a hop
constexpr int kReviewEvery = 4;     // hops, for the clocks and the phase smoothers

int longest_window(int overlap) {
    return 4 * overlap <= kWindow ? kWindow : 2 * kWindow;
}

float largest_of(const PerStream& values) {
    return *std::max_element(values.begin(), values.end());
}

}  // namespace

Tracker::Tracker(Sampler sampler, ChannelTracker channel, std::vector<StreamState> streams,
                 bool drift)
    : sampler_(sampler),
      channel_(std::move(channel)),
      streams_(std::move(streams)),
      drift_(drift),
      after_(std::max(kLeastOverlap, whole_cells(channel_.taps().length + 7))),
      longest_step_(std::min(longest_window(after_) - 2 * after_, kLongestStep)),
      // Any room to spare goes before, where it adds no delay.
      overlap_(longest_window(after_) - longest_step_ - after_),
      risks_(streams_.size()) {
    sampler_.time -= overlap_ * sampler_.period;
    lay_out(fitting_step());
}

int Tracker::fitting_step() const {
    float symbols = float(longest_step_);
    for (std::size_t k = 0; k < streams_.size(); ++k) {
        const float allowed = kMostMotion * streams_[k].points.half_step;
        symbols = std::min(symbols, allowed / (channel_.dopplers()[k] + 1e-9f));
    }
    return std::max(int(symbols) / kCell, 1) * kCell;
}

// Makes room for a hop of that step. The window keeps its start.
void Tracker::lay_out(int step) {
    step_ = step;
    int count = kShortestFft;
    while (count < overlap_ + step + after_) count *= 2;
    if (count == count_) return;
    jump(0);
    unread_ = count_ = count;
    const int streams = channel_.taps().inputs;
    samples_ = Signal(channel_.taps().outputs, count);
    symbols_ = Signal(streams, count);
    instants_.resize(count);
    canceller_ = Canceller(streams, count);
    carriers_.assign(streams, Carrier(count));
    present_ = usable_ = weights_ = Reals(streams, count);
    clear_ = Reals(1, count);
}

// Moves the next window by so many symbols. All of it must then be read.
void Tracker::jump(int symbols) {
    if (unread_ < count_) sampler_.time = instants_[unread_];
    sampler_.time += symbols * sampler_.period;
    unread_ = count_;
}

double Tracker::next_instant() const {
    return next_end() - (count_ - overlap_) * sampler_.period;
}

double Tracker::next_end() const {
    return sampler_.time + unread_ * sampler_.period;
}

void Tracker::read(const Input& input) {
    const int kept = count_ - unread_;
    const auto slide = [&](auto* row) { std::copy(row + unread_, row + count_, row); };
    for (int row = 0; row < samples_.rows(); ++row) {
        slide(samples_.re(row));
        slide(samples_.im(row));
    }
    slide(instants_.data());
    for (int t = 0; t < unread_; ++t) instants_[kept + t] = sampler_.time + sampler_.period * t;
    sampler_.read(input, unread_, samples_, kept);
    unread_ = step_;
}

void Tracker::solve_linear() {
    if (channel_.take_change() || !canceller_.has_channel())
        canceller_.set_channel(channel_.taps(), channel_.noise().whitening());
    canceller_.set_samples(samples_);
    canceller_.solve();
}

// Leaves out silence, loud bursts and the window's ends. Returns whether there is no silence.
bool Tracker::find_usable() {
    const Signal& z = canceller_.z();
    bool throughout = true;
    float expected = 0;
    for (int k = 0; k < z.rows(); ++k) {
        throughout &= find_presence(z, k, canceller_.z_var()[k], streams_[k].points, present_[k]);
        expected += 1 + canceller_.z_var()[k];
    }
    const Reals power = column_power(z);
    const int margin = std::min(kCell, step_ / 2);
    for (int t = 0; t < count_; t += kFloats) {
        const Floats clear = moving_sum(power[0] + t, 12) < 25 * 2.5f * expected
                                 ? inside(t, kCell, count_ - kCell)
                                 : Floats{};
        const Floats counted = inside(t, overlap_ - margin, overlap_ + step_ + margin);
        store(clear_[0] + t, clear);
        for (int k = 0; k < z.rows(); ++k) {
            store(usable_[k] + t, clear * load(present_[k] + t));
            store(weights_[k] + t, counted * load(usable_[k] + t));
        }
    }
    return throughout;
}

void Tracker::decide(int k) {
    const float predicted = canceller_.z_var()[k];
    float assumed = predicted;
    SoftMeans means;
    // Where the channel has moved, the noise is larger than the model says.
    for (int tries = 0; tries < 3; ++tries) {
        means = soft_decisions(canceller_.z(), {k, kCell, count_ - kCell}, carriers_[k].cycles(),
                               weights_[k], assumed, streams_[k].points, symbols_);
        if (!(means.noise >= 1.25f * assumed)) break;
        assumed = means.noise;
    }
    for (int t = 0; t < count_; t += kFloats)
        put(symbols_, k, t, get(symbols_, k, t) * load(usable_[k] + t));
    decided_.z_var[k] = assumed;
    decided_.excess[k] = assumed / predicted;
    decided_.var[k] = means.var;
    decided_.evidence[k] = means.evidence;
}

// Cancels again until the decisions are sure, and refines the carriers.
void Tracker::iterate(int passes) {
    for (int pass = 1; pass < passes; ++pass) {
        canceller_.learn(decided_.z_var, symbols_, decided_.var);
        canceller_.solve();
        for (int k = 0; k < streams(); ++k) {
            if (drift_) {
                carriers_[k].measure(canceller_.z(), symbols_, k);
                carriers_[k].smooth(streams_[k].smoothing);
            }
            decide(k);
        }
        if (largest_of(decided_.var) < kSure) break;
    }
}

float Tracker::usable_share(int k) const {
    Floats count{};
    for (int t = 0; t < step_; t += kFloats) count += load(usable_[k] + overlap_ + t);
    return sum(count) / float(step_);
}

// Decides the next window with the predicted channel. Returns whether it has no silence.
bool Tracker::equalise(const Input& input, int passes) {
    read(input);
    solve_linear();
    const bool throughout = find_usable();
    for (int k = 0; k < streams(); ++k) {
        const StreamState& stream = streams_[k];
        Carrier& carrier = carriers_[k];
        carrier.set_line(stream.cycles - stream.rate * overlap_, stream.rate);
        // A quiet carrier stays so near its prediction that the smoother can do the rest. So does
        // any in the shortest hop, where the loop would slip on the cells that the taps do not fit.
        const bool is_near = !drift_ || step_ == kCell;
        if (is_near || stream.smoothing >= kQuietSmoothing) {
            decide(k);
            if (is_near) continue;
            carrier.measure(canceller_.z(), symbols_, k);
            if (carrier.largest_error() < stream.points.half_step / 6) continue;
        }
        carrier.pull_in(canceller_.z(), k, usable_[k], canceller_.z_var()[k], stream.points,
                        stream.smoothing, symbols_);
        decide(k);
    }
    iterate(passes);
    judge_locks();
    return throughout;
}

void Tracker::judge_locks() {
    int majority = 0;
    locked_ = lost_ = {};
    for (int k = 0; k < streams(); ++k) {
        if (usable_share(k) <= 0.2f) continue;
        const float evidence = decided_.evidence[k], usual = streams_[k].evidence;
        locked_[k] = !held_ && evidence > std::min(0.3f * usual, 0.25f);
        lost_[k] = !(evidence > std::min(0.3f * usual, kTrusted));
        majority += locked_[k] ? 1 : -1;
    }
    has_lock_ = majority > 0;
}

// Moves the taps towards what the hop has shown, and decides again if they moved far.
void Tracker::adapt(int passes) {
    if (!channel_.is_due(largest_of(decided_.excess) == 1)) return;
    channel_.update(samples_.part(overlap_, step_), symbols_, overlap_, decided_.var,
                    clear_[0] + overlap_);
    if (!channel_.is_fast()) return;
    solve_linear();
    for (int k = 0; k < streams(); ++k) decide(k);
    iterate(passes);
    judge_locks();
}

Hop Tracker::hop(const Input& input, int passes) {
    const bool throughout = equalise(input, passes);
    if (has_lock_) {
        adapt(passes);
    } else if (!held_) {
        channel_.coast();
    }
    for (int k = 0; k < streams() && !throughout; ++k)
        find_presence(canceller_.z(), k, decided_.z_var[k], streams_[k].points, present_[k]);

    Hop out = output();
    follow_carriers(step_);
    // The taps belong to the middle of a hop.
    const int step = fitting_step(), onward = (step_ + step) / 2;
    channel_.predict(std::max(onward - held_, 0));
    held_ = std::max(held_ - onward, 0);
    slips_ = {};
    since_clocks_ = std::min(since_clocks_ + step_, kReviewEvery * longest_step_);
    if (has_lock_ && since_clocks_ == kReviewEvery * longest_step_) follow_clocks();
    lay_out(step);
    return out;
}

void Tracker::rewind(const Input& input, Taps velocity, int symbols, int passes) {
    channel_.set_velocity(std::move(velocity));
    lay_out(fitting_step());
    channel_.predict(step_ / 2);
    channel_.turn_round();
    while (symbols > 0) {
        equalise(input, passes);
        if (!has_lock_) break;
        adapt(passes);
        const int step = fitting_step(), back = std::min(step, symbols);
        follow_carriers(-back);
        channel_.predict((step - step_) / 2 - back);
        jump(-back - step_);
        lay_out(step);
        symbols -= back;
    }
    jump(unread_ < count_ ? -symbols - step_ : -symbols);
    for (StreamState& stream : streams_) stream.cycles -= stream.rate * symbols;
    held_ = symbols;
    channel_.turn_round();
}

// It begins one column early, for a stream that has slipped back.
Hop Tracker::output() const {
    const int first = overlap_ - 1, count = step_ + 1;
    auto [joint, covariance] = canceller_.joint(first, count);
    Hop out{{instants_.begin() + first, instants_.begin() + first + count},
            {},
            canceller_.z().part(first, count),
            std::move(joint),
            decided_.z_var,
            std::move(covariance),
            Reals(streams(), count),
            Reals(streams(), count),
            lost_};
    for (int k = 0; k < streams(); ++k) {
        out.first[k] = 1 + slips_[k];
        std::copy_n(carriers_[k].cycles() + first, count, out.cycles[k]);
        std::copy_n(present_[k] + first, count, out.present[k]);
        for (int j = 0; j < streams(); ++j)
            out.joint_covariance(k, j) *= std::sqrt(decided_.excess[k] * decided_.excess[j]);
    }
    return out;
}

// Predicts the carriers of the window that lies so many symbols on, or back.
void Tracker::follow_carriers(int symbols) {
    ++hops_;
    // The next loop starts at the next window's first symbol, so the phase must be right there.
    // But it is known only where the taps fit.
    const int anchor = std::max(symbols + kCell, overlap_);
    const int beyond = symbols + overlap_ - anchor;
    for (int k = 0; k < streams(); ++k) {
        StreamState& stream = streams_[k];
        const double predicted = stream.cycles + stream.rate * symbols;
        const double found = carriers_[k].at(anchor) + stream.rate * beyond;
        const double error = locked_[k] ? found - predicted : 0;
        stream.cycles = std::remainder(predicted + error, 1);
        if (!locked_[k] || usable_share(k) <= 0.9f) continue;
        stream.evidence += 0.03f * (decided_.evidence[k] - stream.evidence);
        if (!drift_) continue;
        // The first hop's error is that of the phase it was given, and says nothing of the CFO.
        const double change = hops_ > 1 ? std::copysign(0.2, symbols) * error / longest_step_ : 0;
        stream.rate += change;
        stream.cycles += change * beyond;
        if (hops_ % kReviewEvery) continue;
        const Risks risks = carriers_[k].risks(decided_.z_var[k]);
        Risks& sums = risks_[k];
        for (std::size_t i = 0; i < sums.size(); ++i) sums[i] = 0.8f * sums[i] + risks[i];
        stream.smoothing = kSmoothings[std::min_element(sums.begin(), sums.end()) - sums.begin()];
    }
}

void Tracker::follow_clocks() {
    since_clocks_ = 0;
    slips_ = channel_.recentre();
    double rate = 0;
    for (int k = 0; k < streams(); ++k) {
        streams_[k].cycles -= streams_[k].rate * slips_[k];
        rate += streams_[k].rate / streams();
    }
    const double sps = sampler_.sps;
    // Fading, too, moves the taps' mean delay, so the clock heeds a fast channel less.
    const float share = 0.2f * float(step_) / float(longest_step_);
    const double period = sampler_.period * (1 + double(channel_.clock_drift(share)));
    if (std::abs(period / sps - 1) < 0.1) sampler_.period = period;
    // The matched filter moves gently after carriers that have drifted far from it.
    const double error = (sampler_.mixer_frequency - sampler_.centre) * sps + rate;
    if (std::abs(error) > 0.05) sampler_.centre += std::copysign(0.002, error) / sps;
}

}  // namespace blindmimo::equalize
