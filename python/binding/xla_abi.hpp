// The part of XLA's foreign function interface that the handlers use, as of its version 0.1.
//
// XLA keeps these layouts from release to release, but renames things in its header. With our own
// declarations the build needs no jaxlib, and no new jaxlib can break it. The test
// tests/package/test_xla_abi.py holds them to the header of the installed jaxlib.
#pragma once

#include <cstddef>
#include <cstdint>

namespace batchprox::python::xla {

struct Context;
struct Error;
struct Metadata;

enum class DataType : int { s64 = 5, f16 = 10, f32 = 11, f64 = 12, bf16 = 16 };
enum class ErrorCode : int { invalid_argument = 3, resource_exhausted = 8, internal = 13 };
enum class ExtensionType : int { metadata = 1 };

// XLA asks for a handler's metadata by calling it with this extension, and no arrays.
struct Extension {
  std::size_t struct_size;
  ExtensionType type;
  Extension* next;
  Metadata* metadata;
};

// Most structures begin with this. Their size tells XLA which fields the other side knows.
struct Head {
  std::size_t struct_size;
  Extension* extension = nullptr;
};

struct Version {
  Head head{sizeof(Version)};
  int major_version;
  int minor_version;
};

struct Metadata {
  std::size_t struct_size;
  Version version;
  std::uint32_t traits;
};

struct Buffer {
  Head head;
  DataType dtype;
  void* data;
  std::int64_t rank;
  std::int64_t* dims;
};

struct Text {
  const char* data;
  std::size_t size;
};

struct Scalar {
  DataType dtype;
  void* value;
};

struct Buffers {
  Head head;
  std::int64_t size;
  int* types;
  Buffer** items;
};

struct Attributes {
  Head head;
  std::int64_t size;
  int* types;
  Text** names;
  void** values;
};

struct CreateError {
  Head head{sizeof(CreateError)};
  const char* message;
  ErrorCode code;
};

struct DestroyError {
  Head head{sizeof(DestroyError)};
  Error* error;
};

struct GetStream {
  Head head{sizeof(GetStream)};
  Context* context;
  void* stream = nullptr;
};

struct Allocate {
  Head head{sizeof(Allocate)};
  Context* context;
  std::size_t size;
  std::size_t alignment;
  void* data = nullptr;
};

struct Free {
  Head head{sizeof(Free)};
  Context* context;
  std::size_t size;
  void* data;
};

struct Api {
  Head head;
  Version version;
  const void* internal;
  Error* (*create_error)(CreateError*);
  void* describe_error;
  void (*destroy_error)(DestroyError*);
  void* register_handler;
  Error* (*get_stream)(GetStream*);
  void* types_and_state[4];
  Error* (*allocate)(Allocate*);
  Error* (*free)(Free*);
};

struct CallFrame {
  Head head;
  const Api* api;
  Context* context;
  int stage;
  Buffers operands;
  Buffers results;
  Attributes attributes;
};

}  // namespace batchprox::python::xla
