# Q1 holds linear functions exactly, so their integrals are known in closed form.

"The coordinate along `axis` at each node."
function coordinate(spacing, cells, axis)
    return vec([(node[axis] - 1) * spacing[axis] for node in CartesianIndices(cells .+ 1)])
end

"An array whose entries all differ."
uneven(dims) = reshape([1 + sin(k) / 2 for k in 1:prod(dims)], dims)

@testset "assembly in $(d)D" for d in 1:3
    cells, spacing = (4, 3, 2)[1:d], (0.5, 0.2, 0.7)[1:d]
    volume = prod(spacing)
    x = [coordinate(spacing, cells, axis) for axis in 1:d]
    one_everywhere = ones(prod(cells .+ 1))

    weight = uneven(cells)
    M = mass_matrix(spacing, weight)
    for a in 1:d
        centres = [(cell[a] - 0.5) * spacing[a] for cell in CartesianIndices(cells)]
        @test dot(one_everywhere, M * x[a]) ≈ volume * sum(weight .* centres)
        squares = centres.^2 .+ spacing[a]^2 / 12
        @test dot(x[a], M * x[a]) ≈ volume * sum(weight .* squares)
    end

    full = uneven((cells..., d, d))
    K = stiffness_matrix(spacing, full)
    for a in 1:d, b in 1:d
        @test dot(x[a], K * x[b]) ≈ volume * sum(reshape(full, :, d, d)[:, a, b])
    end
    @test norm(K * one_everywhere) < 1.0e-13 * norm(K)

    diagonal = uneven((cells..., d))
    K = stiffness_matrix(spacing, diagonal)
    for a in 1:d
        @test dot(x[a], K * x[a]) ≈ volume * sum(reshape(diagonal, :, d)[:, a])
    end
    isotropic = reshape(repeat(vec(weight), d), cells..., d)
    @test stiffness_matrix(spacing, weight) ≈ stiffness_matrix(spacing, isotropic)

    f(point) = sum(a * point[a] for a in 1:d)
    exact = mass_matrix(spacing, ones(cells)) * sum(a * x[a] for a in 1:d)
    @test load_vector(f, spacing, cells) ≈ exact
    gauss = 0.5 .+ [-0.5, 0.0, 0.5] .* sqrt(0.6)
    points = [vec(spacing[a] .* (gauss .+ transpose(0:(cells[a] - 1)))) for a in 1:d]
    @test load_vector(spacing, map(f, Iterators.product(points...))) ≈ exact
end

@testset "bad shapes" begin
    @test_throws DimensionMismatch stiffness_matrix((1.0, 1.0), ones(2, 2, 3))
    @test_throws DimensionMismatch mass_matrix((1.0,), ones(2, 2))
    @test_throws DimensionMismatch load_vector((1.0,), ones(4))
    @test_throws ArgumentError mass_matrix((0.0,), ones(2))
end

@testset "triplets" begin
    A = sparse([1.0 2.0; 0.0 3.0])
    rows, columns, values = Holod.to_triplets(A)
    @test Holod.from_triplets(rows, columns, values, 2) == A
end

@testset "a grid's space is kept" begin
    V, _ = Holod.q1_space((0.5, 0.25), (2, 4))
    @test first(Holod.q1_space([0.5, 0.25], [2, 4])) === V
    @test first(Holod.q1_space((0.25, 0.5), (2, 4))) !== V
    @test mass_matrix((0.5, 0.25), fill(2.0, 2, 4)) ≈
        2 * mass_matrix((0.5, 0.25), ones(2, 4))
end

@testset "a cell's own matrices" begin
    spacing, A, weight = (0.5, 0.2), uneven((3, 1, 2, 2)), uneven((3, 1))
    @test Holod.cell_stiffness(spacing, A)[:, :, 2] ≈
        stiffness_matrix(spacing, A[2:2, :, :, :])
    @test Holod.cell_mass(spacing, weight)[:, :, 3] ≈ mass_matrix(spacing, weight[3:3, :])
end

@testset "quadratures" begin
    for (rule, diagonal) in ("exact" => 4, "blended" => 5, "lumped" => 6)
        m = [diagonal 6 - diagonal; 6 - diagonal diagonal] / 12
        k = [1 -1; -1 1]
        @test mass_matrix((1.0, 1.0), ones(1, 1), rule) ≈ kron(m, m)
        @test stiffness_matrix((1.0, 1.0), ones(1, 1), rule) ≈ kron(m, k) + kron(k, m)
    end
    @test_throws ArgumentError mass_matrix((1.0,), ones(1), "gauss")
end

@testset "elasticity in $(d)D" for d in 2:3
    cells = (4, 3, 2)[1:d]
    spacing = (0.5, 0.2, 0.7)[1:d]
    pairs = d == 2 ?
        [(1, 1), (2, 2), (1, 2)] :
        [(1, 1), (2, 2), (3, 3), (2, 3), (1, 3), (1, 2)]
    n = length(pairs)
    C = uneven((cells..., n, n))
    K = elastic_matrix(spacing, C)
    # The displacement x_a along the axis i has one strain, which is one.
    along(i, a) = kron(coordinate(spacing, cells, a), (1:d) .== i)
    for row in 1:n, column in 1:n
        energy = dot(along(pairs[row]...), K * along(pairs[column]...))
        @test energy ≈ prod(spacing) * sum(reshape(C, :, n, n)[:, row, column])
    end
    @test norm(K * (along(1, 2) - along(2, 1))) < 1.0e-13 * norm(K)
    @test_throws DimensionMismatch elastic_matrix(spacing, ones(cells..., 2, 2))
end
