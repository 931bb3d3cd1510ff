# The front end of dispersion, which the command line and Python share.
batchprox_layer(question ABOVE io disperse)

add_library(batchprox_question STATIC axes.cpp far_points.cpp question.cpp)
target_link_libraries(batchprox_question PUBLIC batchprox_question_headers batchprox_io batchprox)
batchprox_unity(batchprox_question)
target_compile_options(batchprox_question PRIVATE $<$<CONFIG:Release>:-O2>)
