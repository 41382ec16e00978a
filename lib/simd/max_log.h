// Soft bits from the joint detector.
#pragma once

#include <cstdint>

#include "matrix.h"
#include "rows.h"

namespace blindmimo {

// As detect_soft, for samples whose noise is white with variance 1. `turns` may be null.
bool max_log_bits(const Samples& samples, const Mat& channel, const Samples* turns,
                  const Model& model, const std::uint8_t* labels, int node_limit, float* bits);

}  // namespace blindmimo
