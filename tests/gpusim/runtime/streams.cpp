// Streams, events and graphs. Work runs only when something waits for it, so a missing wait gives a
// wrong result.
#include <chrono>
#include <utility>

#include "runtime/runtime.hpp"

namespace sim {
namespace {

thread_local cudaStreamCaptureMode thread_capture_mode = cudaStreamCaptureModeGlobal;

// The handles 0, 1 and 2 name the default streams.
bool is_default(cudaStream_t handle) { return u64(handle) <= 2; }

CUstream_st& default_stream(int device, bool per_thread) {
  CUstream_st& stream =
      machine()
          .default_streams.try_emplace({device, per_thread}, CUstream_st{device, 0})
          .first->second;
  machine().streams.insert(&stream);
  return stream;
}

cudaStream_t new_stream(unsigned flags) {
  return *machine().streams.insert(new CUstream_st{current_device, flags}).first;
}

[[noreturn]] void break_capture(CUgraph_st& capture, cudaError_t error) {
  capture.broken = true;
  throw error;
}

// Runs a task after all that it depends on.
void finish(const TaskPtr& goal) {
  for (std::vector<TaskPtr> stack{goal}; !stack.empty();) {
    const TaskPtr task = stack.back();
    if (task && !task->after.empty()) {
      stack.push_back(std::move(task->after.back()));
      task->after.pop_back();
      continue;
    }
    stack.pop_back();
    if (task && task->work) std::exchange(task->work, {})();
  }
}

cudaGraphExec_t instantiate(cudaGraph_t graph) {
  require(graph != nullptr);
  return new CUgraphExec_st{*graph};
}

}  // namespace

CUstream_st& stream_of(cudaStream_t handle) {
  if (is_default(handle)) return default_stream(current_device, handle == cudaStreamPerThread);
  require(machine().streams.contains(handle), cudaErrorInvalidResourceHandle);
  return *handle;
}

void enqueue(cudaStream_t handle, Work work, TaskPtr also_after) {
  CUstream_st& stream = stream_of(handle);
  if (stream.capture != nullptr) {
    require(!stream.capture->broken, cudaErrorStreamCaptureInvalidated);
    stream.capture->work.push_back(std::move(work));
    return;
  }
  const auto task =
      std::make_shared<Task>(Task{std::move(work), {stream.last, std::move(also_after)}});
  // The legacy stream and the blocking streams of its device wait for each other.
  const CUstream_st* legacy = &default_stream(stream.device, false);
  for (CUstream_st* other : machine().streams) {
    if (other == &stream || other->device != stream.device) continue;
    if (((other->flags | stream.flags) & cudaStreamNonBlocking) != 0) continue;
    if (&stream == legacy && other->capture != nullptr) {
      break_capture(*other->capture, cudaErrorStreamCaptureImplicit);
    }
    if (&stream == legacy || other == legacy) task->after.push_back(other->last);
  }
  stream.last = task;
}

void wait_for(cudaStream_t handle) {
  const CUstream_st& stream = stream_of(handle);
  if (stream.capture != nullptr) break_capture(*stream.capture, cudaErrorStreamCaptureUnsupported);
  enqueue(handle, {});
  finish(stream.last);
}

void drain(int device) {
  for (const CUstream_st* stream : machine().streams) {
    if (device < 0 || stream->device == device) finish(stream->last);
  }
}

void forbid_capture() {
  if (thread_capture_mode == cudaStreamCaptureModeRelaxed) return;
  for (const CUstream_st* stream : machine().streams) {
    if (stream->capture != nullptr && stream->capture->mode != cudaStreamCaptureModeRelaxed) {
      break_capture(*stream->capture, cudaErrorStreamCaptureUnsupported);
    }
  }
}

}  // namespace sim

using namespace sim;

ENTRY_POINT cudaStreamCreate(cudaStream_t* stream) {
  return guarded([&] { *stream = new_stream(0); });
}

ENTRY_POINT cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
  return guarded([&] { *stream = new_stream(flags); });
}

ENTRY_POINT cudaStreamCreateWithPriority(cudaStream_t* stream, unsigned flags, int) {
  return guarded([&] { *stream = new_stream(flags); });
}

ENTRY_POINT cudaStreamDestroy(cudaStream_t stream) {
  return guarded([&] {
    require(!is_default(stream), cudaErrorInvalidResourceHandle);
    finish(stream_of(stream).last);
    machine().streams.erase(stream);
    delete stream;
  });
}

ENTRY_POINT cudaStreamGetDevice(cudaStream_t stream, int* device) {
  return guarded([&] { *device = stream_of(stream).device; });
}

ENTRY_POINT cudaStreamGetFlags(cudaStream_t stream, unsigned* flags) {
  return guarded([&] { *flags = stream_of(stream).flags; });
}

ENTRY_POINT cudaStreamSynchronize(cudaStream_t stream) {
  return guarded([&] {
    report_call("wait");
    wait_for(stream);
  });
}

ENTRY_POINT cudaStreamQuery(cudaStream_t stream) {
  return guarded([&] { wait_for(stream); });
}

ENTRY_POINT cudaLaunchHostFunc(cudaStream_t stream, cudaHostFn_t function, void* data) {
  return guarded([&] { enqueue(stream, [=] { function(data); }); });
}

ENTRY_POINT cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned) {
  return guarded([&] {
    if (event->capture != nullptr) {
      stream_of(stream).capture = event->capture;
    } else {
      enqueue(stream, [] {}, event->task);
    }
  });
}

ENTRY_POINT cudaEventCreate(cudaEvent_t* event) {
  return guarded([&] { *event = new CUevent_st; });
}

ENTRY_POINT cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
  return guarded([&] { *event = new CUevent_st; });
}

ENTRY_POINT cudaEventDestroy(cudaEvent_t event) {
  return guarded([&] { delete event; });
}

ENTRY_POINT cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  return guarded([&] {
    event->capture = stream_of(stream).capture;
    if (event->capture != nullptr) return;
    enqueue(stream, [ms = event->ms] {
      const auto now = std::chrono::steady_clock::now().time_since_epoch();
      *ms = std::chrono::duration<double, std::milli>(now).count();
    });
    event->task = stream_of(stream).last;
  });
}

ENTRY_POINT cudaEventSynchronize(cudaEvent_t event) {
  return guarded([&] {
    report_call("wait");
    finish(event->task);
  });
}

// Asking runs nothing, and "not ready" is an answer that leaves no last error.
ENTRY_POINT cudaEventQuery(cudaEvent_t event) {
  bool queued = false;
  const cudaError_t error = guarded([&] { queued = event->task && event->task->work; });
  return queued ? cudaErrorNotReady : error;
}

ENTRY_POINT cudaEventElapsedTime(float* ms, cudaEvent_t start, cudaEvent_t end) {
  return guarded([&] {
    require(start->task && end->task, cudaErrorInvalidResourceHandle);
    require(!start->task->work && !end->task->work, cudaErrorNotReady);
    *ms = *end->ms - *start->ms;
  });
}

ENTRY_POINT cudaThreadExchangeStreamCaptureMode(cudaStreamCaptureMode* mode) {
  return guarded([&] { std::swap(*mode, thread_capture_mode); });
}

ENTRY_POINT cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode mode) {
  return guarded([&] {
    require(stream != nullptr && stream != cudaStreamLegacy, cudaErrorStreamCaptureUnsupported);
    stream_of(stream).capture = new CUgraph_st{{}, mode};
  });
}

ENTRY_POINT cudaStreamIsCapturing(cudaStream_t stream, cudaStreamCaptureStatus* status) {
  return guarded([&] {
    const bool capturing = stream_of(stream).capture != nullptr;
    *status = capturing ? cudaStreamCaptureStatusActive : cudaStreamCaptureStatusNone;
  });
}

ENTRY_POINT cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph) {
  return guarded([&] {
    CUgraph_st* capture = stream_of(stream).capture;
    require(capture != nullptr, cudaErrorIllegalState);
    for (CUstream_st* each : machine().streams) {
      if (each->capture == capture) each->capture = nullptr;
    }
    *graph = capture->broken ? nullptr : capture;
    require(*graph != nullptr, cudaErrorStreamCaptureInvalidated);
  });
}

ENTRY_POINT cudaGraphGetNodes(cudaGraph_t graph, cudaGraphNode_t*, size_t* count) {
  return guarded([&] { *count = graph->work.size(); });
}

ENTRY_POINT cudaGraphInstantiate(cudaGraphExec_t* result, cudaGraph_t graph, unsigned long long) {
  return guarded([&] { *result = instantiate(graph); });
}

ENTRY_POINT cudaGraphInstantiateWithFlags(cudaGraphExec_t* result, cudaGraph_t graph,
                                          unsigned long long) {
  return guarded([&] { *result = instantiate(graph); });
}

ENTRY_POINT cudaGraphLaunch(cudaGraphExec_t graph, cudaStream_t stream) {
  return guarded([&] {
    for (const Work& work : graph->work) enqueue(stream, work);
  });
}

ENTRY_POINT cudaGraphDestroy(cudaGraph_t graph) {
  return guarded([&] { delete graph; });
}

ENTRY_POINT cudaGraphExecDestroy(cudaGraphExec_t graph) {
  return guarded([&] { delete graph; });
}
