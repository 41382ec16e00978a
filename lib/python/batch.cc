#include "python/batch.h"

#include <atomic>
#include <chrono>
#include <complex>
#include <future>

#include "blindmimo/checkpoint.h"
#include "simd/row_ops.h"

namespace py = pybind11;

namespace blindmimo {
namespace {

template <class T>
bool holds(const py::array& array) {
    return array.dtype().equal(py::dtype::of<T>());
}

struct Abandoned {};

// Is this thread's checkpoint for as long as it lives.
class Hook {
public:
    explicit Hook(std::function<void()> action) : action_(std::move(action)) {
        checkpoint_hook = &action_;
    }
    ~Hook() { checkpoint_hook = outer_; }

private:
    std::function<void()> action_;
    const std::function<void()>* outer_ = checkpoint_hook;
};

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds kSignalInterval{50};

void check_signals() {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

}  // namespace

Batch::Batch(const py::array& samples) : data_(static_cast<const char*>(samples.data())) {
    const bool complex =
        holds<std::complex<float>>(samples) || holds<std::complex<double>>(samples);
    single_ = holds<float>(samples) || holds<std::complex<float>>(samples);
    parts_ = complex ? 2 : 1;
    if (samples.ndim() != 3 || !(complex || single_ || holds<double>(samples))) {
        throw py::value_error("samples must be a 3-D array of native floats or complex numbers");
    }
    std::copy_n(samples.shape(), 3, shape_);
    std::copy_n(samples.strides(), 3, strides_);
}

Block Batch::block(std::ptrdiff_t index, std::vector<double>& buffer) const {
    // A vector that straddles two cache lines takes twice as long to load.
    constexpr std::size_t kLine = 64 / sizeof(double);
    buffer.resize(std::size_t(rows()) * count() + kLine);
    double* const start =
        buffer.data() + -(reinterpret_cast<std::uintptr_t>(buffer.data()) / sizeof(double)) % kLine;
    const std::ptrdiff_t part_size = single_ ? sizeof(float) : sizeof(double);
    for (int row = 0; row < rows(); ++row) {
        const char* const from =
            data_ + index * strides_[0] + row / parts_ * strides_[1] + row % parts_ * part_size;
        double* const to = start + std::size_t(row) * count();
        (single_ ? widen<float> : widen<double>)(from, strides_[2], count(), to);
    }
    return {start, rows(), count()};
}

void run_tasks(std::ptrdiff_t count, int threads,
               const std::function<void(std::ptrdiff_t, Worker&)>& task) {
    std::atomic<std::ptrdiff_t> next{0};
    std::atomic<bool> failed{false};
    const auto work = [&](bool caller) {
        Worker worker;
        const Hook hook([&, caller, due = Clock::now() + kSignalInterval]() mutable {
            if (failed) throw Abandoned();
            if (!caller || Clock::now() < due) return;
            check_signals();
            due = Clock::now() + kSignalInterval;
        });
        try {
            for (std::ptrdiff_t index; (index = next++) < count;) {
                checkpoint();
                task(index, worker);
            }
        } catch (const Abandoned&) {
        } catch (...) {
            failed = true;
            throw;
        }
    };

    const py::gil_scoped_release release;
    std::vector<std::future<void>> helpers;  // their destructors wait for the threads
    try {
        for (int i = 1; i < std::min<std::ptrdiff_t>(threads, count); ++i) {
            helpers.push_back(std::async(std::launch::async, work, false));
        }
        work(true);
        for (auto& helper : helpers) {
            while (helper.wait_for(kSignalInterval) != std::future_status::ready) check_signals();
            helper.get();
        }
    } catch (...) {
        failed = true;
        throw;
    }
}

}  // namespace blindmimo
