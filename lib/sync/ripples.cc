#include "sync/ripples.h"

#include <algorithm>

namespace blindmimo {
namespace {

constexpr double kStep = 3;  // in power
constexpr int kContext = 4;  // cells before a step, of which the last may hold its start

}  // namespace

void Ripples::append(const std::vector<Ripple>& cells) {
    cells_.insert(cells_.end(), cells.begin(), cells.end());
}

void Ripples::keep(std::int64_t first, std::int64_t end) {
    cells_.resize(std::clamp(end, first_, this->end()) - first_);
    first = std::clamp(first, first_, this->end());
    cells_.erase(cells_.begin(), cells_.begin() + (first - first_));
    first_ = first;
}

std::int64_t Ripples::next_step(std::int64_t since, bool falls) const {
    for (std::int64_t cell = std::max(since, first_ + kContext); cell < end(); ++cell) {
        const Ripple* const before = &(*this)[cell - kContext];
        const double a = before[0].power, b = before[1].power, c = before[2].power;
        const double now = before[kContext].power;
        if (now > kStep * std::max({a, b, c}) || (falls && kStep * now < std::min({a, b, c})))
            return cell;
    }
    return kNever;
}

Ripples::Look Ripples::look(std::int64_t first, std::int64_t end) const {
    Look look{};
    std::complex<double> last = 0, correlation = 0;
    for (std::int64_t cell = first; cell < end; ++cell) {
        const auto& [power, beat, turn] = (*this)[cell];
        look.loudest = std::max(look.loudest, power);
        look.total = {look.total.power + power, look.total.beat + beat, look.total.turn + turn};
        look.chance += (beat * std::conj(beat)).real();
        correlation += beat * std::conj(last);
        last = beat;
    }
    look.clarity = std::abs(correlation);
    return look;
}

}  // namespace blindmimo
