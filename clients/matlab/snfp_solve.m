function result = snfp_solve(url, H, varargin)
%SNFP_SOLVE Beamformers that maximise the weighted sum rate, from a spectral-nfp server.
%   result = snfp_solve('http://127.0.0.1:8000', H, 'power', 100, 'noise', 1e-8, 'streams', 2)
%
%   H is (cell, user, bs, rx, tx), or (user, bs, rx, tx) with 'serving', after an optional
%   batch axis. A cell array H{user, bs} of rx-by-tx(-by-batch) matrices works too.
%
%   Name-value pairs are the fields of a solve request, such as 'weights', 'rank' and
%   'session', and these:
%     'serving'  The BS of each user, counted from 1. Without it and without a cell axis,
%                users fill the cells equally, in order.
%     'axes'     Any other layout of H, such as 'rx,tx,user'. Axes left out have size one.
%     'api_key'  The server's key.
%     'ca_file'  The certificate authority of an https server.
%     'timeout'  Seconds to wait for the reply; no limit by default.
%
%   result has the fields of the reply. result.beamformers is (cell, user, tx, streams) if H
%   has a cell axis and (user, tx, streams) if not, after any batch axis.
%
%   Needs the curl program and no toolbox. Errors have the identifiers snfp:input,
%   snfp:refused and snfp:unavailable.

    if nargin < 2 || mod(numel(varargin), 2) ~= 0
        error('snfp:input', 'Expected snfp_solve(url, H, ''power'', P, name, value, ...).');
    end
    fields = struct();
    for i = 1:2:numel(varargin)
        name = as_char(varargin{i});
        if ~ischar(name) || ~isvarname(name)
            error('snfp:input', 'Argument %d: expected a field name such as ''power''.', i + 2);
        end
        if ~isempty(varargin{i + 1})
            fields.(lower(name)) = as_char(varargin{i + 1});
        end
    end
    [axis_names, fields] = take(fields, 'axes');
    for name = {'api_key', 'ca_file', 'timeout'}
        [connection.(name{1}), fields] = take(fields, name{1});
    end
    result = unpack(post(as_char(url), request_body(H, axis_names, fields), connection), 1);
    result.beamformers = unpack_array(result.beamformers);
end

function value = as_char(value)
    if isa(value, 'string')
        value = char(value);
    end
end

function [value, fields] = take(fields, name)
    value = [];
    if isfield(fields, name)
        value = fields.(name);
        fields = rmfield(fields, name);
    end
end

% ---- The request ----

function body = request_body(H, axis_names, fields)
    has_serving = isfield(fields, 'serving');
    [H, batch, user_shape, bs, tx] = arrange(H, axis_names, fields);
    if has_serving
        if ~isnumeric(fields.serving) || ~all(ismember(fields.serving(:), 1:bs))
            error('snfp:input', 'serving: expected BS numbers from 1 to %d.', bs);
        end
        fields.serving = double(fields.serving) - 1;
    elseif isscalar(user_shape)
        if mod(user_shape, bs) ~= 0
            error('snfp:input', ['%d users do not fill %d cells equally: give ''serving'', ' ...
                                 'or check ''axes''.'], user_shape, bs);
        end
        fields.serving = floor((0:user_shape - 1) / (user_shape / bs));
    end

    pairs = {'csi', pack_array(H, [batch, user_shape, bs, size(H, 5), tx])};
    for name = fieldnames(fields)'
        value = fields.(name{1});
        if ischar(value)
            packed = pack_text(value);
        elseif ~isnumeric(value) && ~islogical(value)
            error('snfp:input', '%s: got a %s, expected numbers or text.', name{1}, class(value));
        elseif strcmp(name{1}, 'initial')
            leading = [batch, user_shape, tx];
            if ~isequal(padded_size(value, numel(leading)), leading)
                leading = [user_shape, tx];
            end
            packed = pack_array(value, padded_size(value, max(ndims(value), numel(leading) + 1)));
        elseif isscalar(value) && isreal(value)
            packed = pack_number(value);
        elseif strcmp(name{1}, 'power')
            packed = pack_array(value, item_shape(name{1}, value, batch, bs));
        else
            packed = pack_array(value, item_shape(name{1}, value, batch, user_shape));
        end
        pairs(end + 1, :) = {name{1}, packed}; %#ok<AGROW>
    end
    body = pack_map(pairs);
end

function [H, batch, user_shape, bs, tx] = arrange(H, axis_names, fields)
% Permute H to (batch, cell, user, bs, rx, tx). batch is [] where there is no such axis.
    known = {'batch', 'cell', 'user', 'bs', 'rx', 'tx'};
    has_serving = isfield(fields, 'serving');
    if iscell(H)
        [H, names] = stack_cells(H, has_serving && isscalar(fields.serving));
    else
        names = known(2 + has_serving:end);
        if ndims(H) > numel(names)
            names = [{'batch'}, names];
        end
    end
    if ~isnumeric(H) || isempty(H)
        error('snfp:input', 'H: expected numbers, or a cell array of matrices.');
    end
    if ~isempty(axis_names)
        names = regexp(lower(strjoin(cellstr(axis_names), ',')), '\w+', 'match');
    end
    [found, place] = ismember(names, known);
    if ~all(found) || numel(unique(place)) < numel(place)
        error('snfp:input', 'axes: expected names among %s, each once.', strjoin(known, ', '));
    end
    sizes = ones(1, 6);
    sizes(place) = padded_size(H, numel(place));
    has_cells = any(place == 2) && ~has_serving;
    reading = sprintf('H has size %s, read as (%s)', mat2str(size(H)), strjoin(names, ', '));
    if prod(sizes) ~= numel(H) || sizes(2) ~= sizes(4) ^ has_cells
        error('snfp:input', '%s, which does not fit: name its axes with ''axes''.', reading);
    elseif isempty(axis_names) && sizes(6) < max(sizes(5), 2)
        warning('snfp:layout', '%s, so rx is %d and tx is %d; ''axes'' settles it.', ...
                reading, sizes(5), sizes(6));
    end
    [~, order] = sort(place);
    H = reshape(permute(full(H), [order, numel(order) + 1]), sizes);
    batch = sizes(1:double(any(place == 1)));
    user_shape = sizes(3 - has_cells:3);
    bs = sizes(4);
    tx = sizes(6);
end

function [stacked, names] = stack_cells(H, single_user)
    if isempty(H) || ndims(H) > 3 || ...
            ~all(cellfun(@(h) isnumeric(h) && isequal(size(h), size(H{1})), H(:)))
        error('snfp:input', 'H: expected H{user, bs} to hold matrices of one size.');
    end
    names = {'user', 'bs'};
    if ndims(H) == 3
        names = {'cell', 'user', 'bs'};
    elseif isrow(H) && ~single_user
        names = {'bs', 'user'};
    end
    names = [names, {'rx', 'tx'}, repmat({'batch'}, 1, double(ndims(H{1}) > 2))];
    rows = cellfun(@(h) full(h(:).'), H(:), 'UniformOutput', false);
    stacked = reshape(vertcat(rows{:}), [size(H), size(H{1})]);
end

function shape = padded_size(value, count)
% The first COUNT sizes, with the trailing ones that size() drops.
    shape = arrayfun(@(axis) size(value, axis), 1:count);
end

function shape = item_shape(name, value, batch, items)
% The shape of a per-BS or per-user field, which MATLAB's size leaves open for a vector.
    per_problem = isequal(size(value), [batch, 1]);
    if per_problem && batch == prod(items)
        error('snfp:input', ['%s: a column of %d could be per problem or shared. Give a row ' ...
                             'to share it, or a row for each problem.'], name, batch);
    elseif isvector(value) && numel(value) == prod(items)
        shape = numel(value);
    elseif isvector(value) && isequal(numel(value), batch)
        shape = [batch, ones(size(items))];
    elseif isequal(padded_size(value, numel([batch, items])), [batch, items])
        shape = padded_size(value, max(ndims(value), numel([batch, items])));
    else
        shape = size(value);
    end
end

% ---- msgpack, as far as a solve needs it. Its own numbers are big-endian. ----

function bytes = header(marker, count)
    bytes = [uint8(marker), typecast(swapbytes(uint32(count)), 'uint8')];
end

function bytes = pack_number(value)
    bytes = [uint8(203), typecast(swapbytes(double(value)), 'uint8')];
end

function bytes = pack_text(text)
    bytes = unicode2native(text(:)', 'UTF-8');
    bytes = [header(219, numel(bytes)), bytes];
end

function bytes = pack_map(pairs)
    pairs(:, 1) = cellfun(@pack_text, pairs(:, 1), 'UniformOutput', false);
    pairs = pairs';
    bytes = [header(223, size(pairs, 2)), pairs{:}];
end

function bytes = pack_array(value, shape)
    dtypes = {'float64', 'complex128'; 'float32', 'complex64'};
    dtype = dtypes{1 + isa(value, 'single'), 2 - isreal(value)};
    if ~isa(value, 'single')
        value = double(full(value));
    end
    if ~isreal(value)
        value = [real(value(:))'; imag(value(:))'];
    end
    data = typecast(value(:)', 'uint8');
    sizes = arrayfun(@(n) header(206, n), shape, 'UniformOutput', false);
    bytes = pack_map({'dtype', pack_text(dtype); 'order', pack_text('F'); ...
                      'shape', [header(221, numel(shape)), sizes{:}]; ...
                      'data', [header(198, numel(data)), data]});
end

function array = unpack_array(packed)
    types = struct('complex64', 'single', 'complex128', 'double');
    parts = typecast(packed.data, types.(packed.dtype));
    array = reshape(complex(parts(1:2:end), parts(2:2:end)), flipud(packed.shape)');
    array = permute(array, numel(packed.shape):-1:1);
end

function [value, at] = unpack(bytes, at)
    marker = double(bytes(at));
    at = at + 1;
    if marker < 128
        value = marker;
    elseif marker == 192
        value = [];
    elseif marker == 194 || marker == 195
        value = marker == 195;
    elseif marker == 203
        value = typecast(bytes(at + 7:-1:at), 'double');
        at = at + 8;
    elseif marker >= 204 && marker <= 207
        [value, at] = unpack_count(bytes, at, 2 ^ (marker - 204));
    elseif marker < 144 || marker == 222 || marker == 223
        [count, at] = unpack_length(bytes, at, marker, 128, 221);
        value = struct();
        for i = 1:count
            [name, at] = unpack(bytes, at);
            [value.(name), at] = unpack(bytes, at);
        end
    elseif marker < 160 || marker == 220 || marker == 221
        [count, at] = unpack_length(bytes, at, marker, 144, 219);
        [value, at] = unpack_list(bytes, at, count);
    elseif marker < 192 || (marker >= 217 && marker <= 219)
        [count, at] = unpack_length(bytes, at, marker, 160, 217);
        value = native2unicode(bytes(at:at + count - 1), 'UTF-8');
        at = at + count;
    elseif marker >= 196 && marker <= 198
        [count, at] = unpack_count(bytes, at, 2 ^ (marker - 196));
        value = bytes(at:at + count - 1);
        at = at + count;
    else
        error('snfp:unavailable', 'The reply holds the unexpected msgpack type %d.', marker);
    end
end

function [count, at] = unpack_length(bytes, at, marker, first_short, one_byte)
% A short length is part of the marker. A long one follows it, in 1, 2 or 4 bytes.
    if marker < 192
        count = marker - first_short;
    else
        [count, at] = unpack_count(bytes, at, 2 ^ (marker - one_byte));
    end
end

function [count, at] = unpack_count(bytes, at, width)
    count = double(bytes(at:at + width - 1)) * 256 .^ (width - 1:-1:0)';
    at = at + width;
end

function [value, at] = unpack_list(bytes, at, count)
% Numbers become a column, and nested lists an array whose short rows are padded with NaN.
    last = at + 9 * count - 1;
    if count > 0 && last <= numel(bytes) && all(bytes(at:9:last) == 203)
        doubles = reshape(bytes(at:last), 9, count);
        value = typecast(reshape(doubles(9:-1:2, :), [], 1), 'double');
        at = last + 1;
        return
    end
    value = cell(count, 1);
    for i = 1:count
        [value{i}, at] = unpack(bytes, at);
    end
    if count == 0 || ischar(value{1}) || isstruct(value{1})
        return
    end
    lengths = cellfun(@numel, value);
    for i = find(lengths < max(lengths))'
        value{i}(end + 1:max(lengths), 1) = NaN;
    end
    rows = cellfun(@(item) reshape(item, [1, size(item)]), value, 'UniformOutput', false);
    value = cat(1, rows{:});
end

% ---- HTTP. Octave's webwrite sends only forms, so both languages go through curl. ----

function reply = post(url, body, connection)
    if ~ischar(url) || isempty(regexp(url, '^https?://', 'once'))
        error('snfp:input', 'url: expected the REST address, such as http://127.0.0.1:8000.');
    end
    folder = tempname();
    if ispc()
        mkdir(folder);
        curl = ['curl -q -K "', fullfile(folder, 'settings'), '"'];
    else
        quoted = ['''', strrep(folder, '''', '''\'''''), ''''];
        system(['mkdir -m 700 ', quoted]);
        % MATLAB's library path holds a libcurl that the system's curl cannot load.
        curl = ['env LD_LIBRARY_PATH= curl -q -K ', quoted, '/settings'];
    end
    cleanup = onCleanup(@() remove_folder(folder));

    % Settings go in a file, so no shell reads the URL and no process list shows the key.
    settings = [setting('url', [regexprep(url, '/+$', ''), '/v1/solve']), ...
                setting('header', 'Content-Type: application/msgpack'), ...
                setting('header', 'Expect:'), ...
                setting('data-binary', ['@', fullfile(folder, 'request')]), ...
                setting('output', fullfile(folder, 'reply')), ...
                setting('write-out', '%{http_code} %{content_type}'), ...
                setting('cacert', connection.ca_file), ...
                setting('max-time', num2str(connection.timeout))];
    if ~isempty(connection.api_key)
        settings = [settings, setting('header', ['Authorization: Bearer ', connection.api_key])];
    end
    write_bytes(fullfile(folder, 'settings'), unicode2native(settings, 'UTF-8'));
    write_bytes(fullfile(folder, 'request'), body);
    [failed, output] = system([curl, ' --silent --show-error --globoff 2>&1']);
    if failed
        error('snfp:unavailable', 'No reply from %s: %s', url, strtok(output, char(10)));
    end
    reply = uint8([]);
    file = fopen(fullfile(folder, 'reply'), 'r');
    if file >= 0
        reply = fread(file, Inf, '*uint8')';
        fclose(file);
    end
    check_status(url, output, reply);
end

function check_status(url, output, reply)
    status = sscanf(output, '%d', 1);
    if status == 200 && ~isempty(strfind(output, 'msgpack'))
        return
    end
    detail = sprintf('%s did not answer as a spectral-nfp server', url);
    identifier = 'snfp:unavailable';
    if ~isempty(strfind(output, 'problem+json'))
        problem = jsondecode(native2unicode(reply, 'UTF-8'));
        detail = problem.detail;
        if status < 500
            identifier = 'snfp:refused';
        end
    end
    error(identifier, '%s (HTTP %d)', detail, status);
end

function line = setting(name, value)
    line = '';
    if any(double(value) < 32)
        error('snfp:input', 'The URL, api_key and ca_file cannot hold control characters.');
    elseif ~isempty(value)
        line = sprintf('%s = "%s"\n', name, strrep(strrep(value, '\', '\\'), '"', '\"'));
    end
end

function write_bytes(path, bytes)
    file = fopen(path, 'w');
    if file < 0 || fwrite(file, bytes) ~= numel(bytes) || fclose(file) ~= 0
        error('snfp:unavailable', 'Cannot write the temporary file %s.', path);
    end
end

function remove_folder(folder)
    delete(fullfile(folder, '*'));
    rmdir(folder);
end
