// Random numbers for the search. The standard distributions differ between libraries, and what
// a seed gives should not.
#pragma once

#include <cmath>
#include <cstdint>
#include <random>

namespace blindmimo {

class Random {
public:
    explicit Random(std::uint64_t seed)
        : engine_(1 + (seed + 1) * 0x9e3779b97f4a7c15 % (Engine::modulus - 1)) {}

    int below(int limit) { return engine_() % limit; }
    double uniform(double low, double high) {
        return low + (high - low) * engine_() / Engine::modulus;
    }
    double log_uniform(double low, double high) {
        return low * std::pow(high / low, uniform(0, 1));
    }
    double sign() { return uniform(-1, 1) < 0 ? -1 : 1; }

private:
    using Engine = std::minstd_rand;
    Engine engine_;
};

}  // namespace blindmimo
