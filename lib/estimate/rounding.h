// The paper's decoder: the smallest parallelepiped, a margin for the noise, and rounding.
#pragma once

#include <optional>
#include <vector>

#include "model/channel.h"

namespace blindmimo {

struct Rounded {
    Channel channel;                    // the parallelepiped's edges, less the margin
    std::vector<std::uint8_t> indices;  // of the points nearest to the unmixed samples
    double distance = 0;                // of those samples from them: the mean square on one axis
};

// The symbols must fill a cube. The fit starts from the channel `hint`, if there is one.
Rounded fit_and_round(const Projection& block, const DecodeOptions& options,
                      const std::optional<Mat>& hint);

}  // namespace blindmimo
