// Reads the tokens, literals and declarations of a PTX module.
#pragma once

#include "sim.hpp"

namespace sim {

using sv = std::string_view;

// An empty Type if the modifier names none.
Type type_of(sv modifier);
u64 literal(sv text, bool negative, Type want);

struct Declaration {
  sv name;
  Type type;
  u64 align = 0, size = 0, count = 0;  // count: the 5 of %r<5>
};

struct Cursor {
  Module& m;
  size_t at;
  sv peek(size_t ahead = 0) const {
    return at + ahead < m.tokens.size() ? m.tokens[at + ahead] : sv();
  }
  sv take() { return m.tokens.at(at++); }
  bool accept(sv t) { return peek() == t && ++at; }
  void expect(sv t) {
    if (!accept(t)) {
      throw Fault{"PTX: expected '" + std::string(t) + "' before '" +
                  std::string(sv(peek().data(), 40)) + "'"};
    }
  }
  u64 number() { return literal(take(), false, {}); }
  void skip_past(sv t) {
    while (take() != t) {
    }
  }
  void skip_line() {
    const char* end = std::strchr(take().data(), '\n');
    while (!peek().empty() && (!end || peek().data() < end)) ++at;
  }
  void skip_braces() {
    skip_past("{");
    for (int depth = 1; depth; ++at) depth += (peek() == "{") - (peek() == "}");
  }
  Declaration declaration(Declaration d = {}) {
    u64 width = 1;
    bool pointee = false;
    while (peek()[0] == '.') {
      const sv t = take().substr(1);
      if (t == "ptr") {
        pointee = true;
      } else if (t == "align") {
        const u64 a = number();
        if (!pointee) d.align = a;
      } else if (t == "v2" || t == "v4") {
        width = t[1] - '0';
      } else if (t == "attribute") {
        skip_past(")");
      } else if (type_of(t).kind) {
        d.type = type_of(t);
      }
    }
    d.name = take();
    d.size = std::max(1, d.type.bits / 8) * width * (d.type.pair ? 2 : 1);
    d.align = std::max(d.align, d.size);
    d.count = 0;
    if (accept("<")) {
      d.count = number();
      expect(">");
    }
    while (accept("[")) {
      d.size *= peek() == "]" ? 0 : number();
      expect("]");
    }
    return d;
  }
  std::vector<Declaration> parameters() {
    std::vector<Declaration> list;
    if (accept("(")) {
      while (!accept(")")) {
        list.push_back(declaration());
        accept(",");
      }
    }
    return list;
  }
};

// Allocates a global or constant variable, with the initial value that follows, and gives its
// address.
u64 define_variable(Cursor& c, const Declaration& d);

}  // namespace sim
