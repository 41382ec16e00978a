// NumPy batches of blocks, and running a kernel over them without the GIL.
#pragma once

#include <pybind11/numpy.h>

#include <functional>
#include <vector>

#include "blindmimo/model.h"

namespace blindmimo {

// A (blocks, antennas, count) array of any strides, real or complex, single or double.
class Batch {
public:
    explicit Batch(const pybind11::array& samples);

    std::ptrdiff_t size() const { return shape_[0]; }
    // A complex antenna gives two real rows.
    int rows() const { return int(shape_[1]) * parts_; }
    int count() const { return int(shape_[2]); }

    // The block as real rows. It points into `buffer`.
    Block block(std::ptrdiff_t index, std::vector<double>& buffer) const;

private:
    const char* data_;
    std::ptrdiff_t shape_[3], strides_[3];
    int parts_;
    bool single_;
};

// What each thread brings to its tasks.
struct Worker {
    std::vector<double> buffer;
};

// Runs task(0) to task(count - 1). Call it with the GIL held.
// Checkpoints throw once the user has pressed Ctrl-C or another thread has failed.
void run_tasks(std::ptrdiff_t count, int threads,
               const std::function<void(std::ptrdiff_t, Worker&)>& task);

}  // namespace blindmimo
