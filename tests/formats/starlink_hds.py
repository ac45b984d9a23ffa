"""A program that drives the real Starlink HDS library, as an independent reader and writer.

    starlink_hds.py LIBRARY dump FILE        print the tree as JSON
    starlink_hds.py LIBRARY copy FILE COPY   copy it, in the encoding that HDS_VERSION names

LIBRARY is the extension in the wheel of starlink-pyhds 0.2. Only Python 3.7 can import that, but
any Python can call the C functions in it. It has its own HDF5, so it needs a process without h5py.
"""

import ctypes
import json
import math
import sys
from ctypes import byref, c_int, c_size_t, c_void_p, create_string_buffer

Dimensions = c_int * 7
ELEMENTS = {
    "_BYTE": ctypes.c_int8,
    "_UBYTE": ctypes.c_uint8,
    "_WORD": ctypes.c_int16,
    "_UWORD": ctypes.c_uint16,
    "_INTEGER": ctypes.c_int32,
    "_INT64": ctypes.c_int64,
    "_REAL": ctypes.c_float,
    "_DOUBLE": ctypes.c_double,
    "_LOGICAL": ctypes.c_int,
}


class Library:
    def __init__(self, path):
        self._functions = ctypes.CDLL(path)
        # Hold messages back: it tries every file as v4 first, and complains even if v5 then works.
        self._functions.emsMark()

    def call(self, function, *arguments):
        status = c_int(0)
        getattr(self._functions, function)(*arguments, byref(status))
        if status.value:
            self._functions.emsRlse()
            sys.exit(f"{function} failed with status {status.value}")

    def get(self, kind, function, *arguments):
        result = kind()
        self.call(function, *arguments, byref(result))
        return result

    def text(self, function, locator):
        return self.get(ctypes.c_char * 32, function, locator).value.decode()

    def open(self, path):
        return self.get(c_void_p, "hdsOpen", path.encode(), b"READ")

    def components(self, locator):
        for index in range(self.get(c_int, "datNcomp", locator).value):
            component = self.get(c_void_p, "datIndex", locator, index + 1)
            yield self.text("datName", component), component

    def dump(self, locator):
        dimensions = Dimensions()
        ndim = self.get(c_int, "datShape", locator, 7, dimensions).value
        tree = {"type": self.text("datType", locator), "dimensions": dimensions[:ndim]}
        if self.get(c_int, "datPrim", locator).value:
            is_defined = self.get(c_int, "datState", locator).value
            tree["values"] = self._values(locator, **tree) if is_defined else None
        elif ndim:
            vector = self.get(c_void_p, "datVec", locator)
            tree["cells"] = [
                self.dump(self.get(c_void_p, "datCell", vector, 1, Dimensions(index + 1)))
                for index in range(math.prod(tree["dimensions"]))
            ]
        else:
            tree |= {name: self.dump(component) for name, component in self.components(locator)}
        return tree

    def copy(self, locator, path):
        kind = self.text("datType", locator).encode()
        copy = self.get(c_void_p, "hdsNew", path.encode(), b"COPY", kind, 0, Dimensions())
        for name, component in self.components(locator):
            self.call("datCopy", component, copy, name.encode())
        self.call("datAnnul", byref(copy))

    def _values(self, locator, type, dimensions):
        count = math.prod(dimensions)
        width = self.get(c_size_t, "datLen", locator).value
        buffer = (
            (ELEMENTS[type] * count)()
            if type in ELEMENTS
            else create_string_buffer(count * width + 1)
        )
        self.call(
            "datGet", locator, type.encode(), len(dimensions), Dimensions(*dimensions), buffer
        )
        if type in ELEMENTS:
            return list(buffer)
        return [buffer[index * width : (index + 1) * width].decode() for index in range(count)]


if __name__ == "__main__":
    library_path, action, source, *target = sys.argv[1:]
    library = Library(library_path)
    if action == "dump":
        print(json.dumps(library.dump(library.open(source))))
    else:
        library.copy(library.open(source), *target)
