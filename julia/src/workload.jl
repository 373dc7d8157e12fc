# What is compiled when the package is installed.

"Each call that Python makes, with its types."
function workload()
    for d in 1:3
        spacing = ntuple(_ -> 1.0, d)
        cells = ntuple(_ -> 2, d)
        for entry in ((), (d,), (d, d))
            to_triplets(stiffness_matrix(spacing, ones(cells..., entry...), "exact"))
        end
        mass_matrix(spacing, ones(cells), "exact")
        cell_stiffness(spacing, ones(cells..., d, d), "exact")
        cell_mass(spacing, ones(cells), "exact")
        load_vector(spacing, ones(3 .* cells))
    end
    elastic_matrix((1.0, 1.0), ones(2, 2, 3, 3), "exact")
    elastic_matrix((1.0, 1.0, 1.0), ones(2, 2, 2, 6, 6), "exact")
    empty!(SPACES)

    signal = legendre_signal([0.0, 0.5, 1.0], reshape([0.0, 1.0], 2, 1, 1))
    unit = from_triplets([1, 2], [1, 2], ones(2), 2)
    runs = [(1, "rodas5p", nothing), (2, "rodas5p", 0.5), (2, "rkn4", 0.5)]
    for A in (unit, Matrix(unit)), (order, method, dt) in runs
        C = method == "rodas5p" && order == 2 ? A : nothing
        equation = Equation(order, A, C, A, ones(2, 1), signal)
        options = (; method, dt, rtol = 0.1, scale = 1.0, stops = [0.5])
        trajectory = Trajectory(equation, ones(2 * order), [1.0]; options...)
        advance!(trajectory, 1, Inf)
        progress(trajectory)
    end
    versions()
    return nothing
end

@compile_workload workload()
