#include "model/rows.h"

#include <new>
#include <vector>

namespace blindmimo {
namespace {

constexpr std::align_val_t kAlignment{64};

// A block takes dozens of buffers in a few sizes. Using the last one again spares the allocator,
// and it is still in the cache.
struct Spares {
    static constexpr std::size_t kMost = 32, kLargest = 1 << 18;
    struct Buffer {
        void* data;
        std::size_t bytes;
    };
    std::vector<Buffer> buffers;

    Spares() { buffers.reserve(kMost); }
    ~Spares() {
        for (const Buffer& buffer : buffers) ::operator delete(buffer.data, kAlignment);
    }
};

thread_local Spares spares;

}  // namespace

void* take_buffer(std::size_t bytes) {
    auto& buffers = spares.buffers;
    for (auto each = buffers.end(); each != buffers.begin();) {
        if ((--each)->bytes != bytes) continue;
        void* const data = each->data;
        *each = buffers.back();
        buffers.pop_back();
        return data;
    }
    return ::operator new(bytes, kAlignment);
}

void ReturnBuffer::operator()(void* data) const {
    if (bytes > Spares::kLargest) return ::operator delete(data, kAlignment);
    auto& buffers = spares.buffers;
    if (buffers.size() == Spares::kMost) {
        ::operator delete(buffers.front().data, kAlignment);
        buffers.erase(buffers.begin());
    }
    buffers.push_back({data, bytes});
}

}  // namespace blindmimo
